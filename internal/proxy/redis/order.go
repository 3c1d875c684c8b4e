package redis

import (
	"hash/crc32"

	"nuthatch/internal/command"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// A footprint sums up one command, or all that a client has in flight. In a pool
// that fails over, two things can make a command overtake an earlier one although
// both are sent in order, and it then waits for the earlier one's reply instead:
//
//   - A read from a replica and a write to its master take different ways.
//   - While a slot migrates, a command with several keys gets TRYAGAIN and is
//     sent again, but a later one with only some of those keys can run at once.
type footprint struct {
	// Sets of slots, by their low six bits: all that it uses, and those in which
	// it uses several keys together.
	slots, spanned uint64
	keys           uint32 // a hash of those keys, or 0 if unknown or not always the same
	writes         bool
	replica        bool
}

func footprintOf(cmd *command.Command) footprint {
	return footprint{writes: cmd.Flags&command.ReadOnly == 0}
}

func (f *footprint) add(place proxy.Place, several bool) {
	bit := uint64(1) << (place.Slot & 63)
	if f.slots |= bit; several {
		f.spanned |= bit
	}
}

func (s *session) hashKeys(cmd *command.Command, req *resp.Request) uint32 {
	var sum uint32
	for _, key := range cmd.AppendKeys(s.keys, req) {
		sum = crc32.Update(sum, crc32.IEEETable, req.Encoded(key, key+1))
	}
	return sum
}

// mayRoute reports whether a command can be sent now. If not, it is postponed.
func (s *session) mayRoute(f footprint) bool {
	if !s.config.FailsOver() {
		return true
	}
	p := &s.pending
	if s.client.Owed() == 0 {
		*p = footprint{}
	}
	sameKeys := f.keys != 0 && f.keys == p.keys
	if (f.writes && p.replica) || (s.config.Cluster && f.slots&p.spanned != 0 && !sameKeys && (f.writes || p.writes)) {
		return s.client.AwaitReplies()
	}
	if f.spanned != 0 && p.spanned == 0 {
		p.keys = f.keys
	} else if f.spanned != 0 && !sameKeys {
		p.keys = 0
	}
	p.spanned |= f.spanned
	p.writes = p.writes || f.writes
	return true
}

// readsFromReplica reports whether cmd may go to a replica. A read behind an
// unanswered write follows it to the master, and so does any that a WATCH or a
// client's cache relies on.
func (s *session) readsFromReplica(cmd *command.Command) bool {
	return s.config.ReadFrom != config.ReadMaster && cmd.Flags&(command.ReadOnly|command.MasterOnly) == command.ReadOnly &&
		!s.pending.writes && !s.watching() && s.tracking == nil
}

package redis

import (
	"fmt"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/insight"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
)

// slowLogGet shows the pool's slow log as Redis shows its own. An entry has the
// command and its first key only, and the server's name in place of the client's.
func (s *session) slowLogGet(_ *command.Command, req *resp.Request) {
	count, ok := int64(10), true
	if req.Len() == 3 {
		count, ok = resp.ParseInt(req.Arg(2))
	}
	switch {
	case req.Len() > 3:
		s.badSubcommandArgs(req)
	case !ok || count < -1:
		s.replyError("ERR count should be greater than or equal to -1")
	case s.client.AwaitReplies():
		entries := s.pool.SlowLog().Entries()
		if count >= 0 && count < int64(len(entries)) {
			entries = entries[:count]
		}
		out := resp.AppendArray(s.out, len(entries))
		for i := range entries {
			out = appendSlowEntry(out, &entries[i])
		}
		s.reply(out)
	}
}

func appendSlowEntry(dst []byte, e *insight.SlowEntry) []byte {
	args := strings.Split(e.Command, "|")
	if key := e.Key.Text(); !e.Key.Hidden() && len(key) < e.Key.Len() {
		args = append(args, fmt.Sprintf("%s... (%d more bytes)", key, e.Key.Len()-len(key)))
	} else if key != "" {
		args = append(args, key)
	}
	dst = resp.AppendArray(dst, 6)
	for _, n := range []int64{e.ID, topology.WallTime(e.At).Unix(), e.Took.Microseconds()} {
		dst = resp.AppendInteger(dst, n)
	}
	dst = resp.AppendCommand(dst, args...)
	return resp.AppendBulk(resp.AppendBulk(dst, proxy.Peer{AddrPort: e.Client}.String()), e.Server)
}

func (s *session) slowLogLen(*command.Command, *resp.Request) {
	if s.client.AwaitReplies() {
		s.reply(resp.AppendInteger(s.out, int64(len(s.pool.SlowLog().Entries()))))
	}
}

func (s *session) slowLogReset(*command.Command, *resp.Request) {
	if s.client.AwaitReplies() {
		s.pool.SlowLog().Reset()
		s.client.Reply(replyOK)
	}
}

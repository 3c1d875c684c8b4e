package redis

import (
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"nuthatch/internal/command"
	"nuthatch/internal/glob"
	"nuthatch/internal/placement"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// A census counts a pool's subscribers on all workers. Changing it takes a lock,
// and reading it does not.
type census struct {
	mu     sync.Mutex
	topics [topicKinds]sync.Map // by name, *headcount
	hidden [topicKinds]atomic.Int64
}

type headcount struct {
	subscribers atomic.Int64
	// hidden are those that a server does not count, because each worker
	// subscribes only once.
	hidden atomic.Int64
}

func (c *census) change(kind topicKind, name string, change int, hidden bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	count := c.find(kind, name)
	if count == nil {
		count = new(headcount)
		c.topics[kind].Store(name, count)
	}
	if hidden {
		count.hidden.Add(int64(change))
		c.hidden[kind].Add(int64(change))
	}
	if count.subscribers.Add(int64(change)) == 0 {
		c.topics[kind].Delete(name)
	}
}

func (c *census) find(kind topicKind, name string) *headcount {
	found, _ := c.topics[kind].Load(name)
	count, _ := found.(*headcount)
	return count
}

func (c *census) each(kind topicKind, visit func(name string, count *headcount)) {
	c.topics[kind].Range(func(name, count any) bool {
		visit(name.(string), count.(*headcount)) //nolint:errcheck // it holds nothing else
		return true
	})
}

// names lists the topics that have subscribers and match pattern, if it is not nil.
func (c *census) names(kind topicKind, pattern []byte) []string {
	var names []string
	c.each(kind, func(name string, _ *headcount) {
		if pattern == nil || glob.Match(pattern, name) {
			names = append(names, name)
		}
	})
	slices.Sort(names)
	return names
}

// hiddenReceivers is how many more clients get a message than the server counts.
func (c *census) hiddenReceivers(kind topicKind, channel []byte) (hidden int64) {
	if c.hidden[kind].Load() > 0 {
		if count := c.find(kind, unsafe.String(unsafe.SliceData(channel), len(channel))); count != nil {
			hidden = count.hidden.Load()
		}
	}
	if kind == channels && c.hidden[patterns].Load() > 0 {
		c.each(patterns, func(pattern string, count *headcount) {
			if n := count.hidden.Load(); n > 0 && glob.Match(pattern, channel) {
				hidden += n
			}
		})
	}
	return hidden
}

// publish goes to one server: the channel's own, so that its messages keep their
// order, or any other while that is down.
func (kind topicKind) publish(s *session, cmd *command.Command, req *resp.Request) {
	channel, table := req.Arg(1), s.pool.Table()
	place := s.client.PlaceOf(channel)
	down := place.Server != proxy.NoServer && table.Routes[place.Server].Down != ""
	ownerOnly := s.config.Cluster && kind == shardChannels
	if s.config.Placement.Distribution == placement.Random || (down && !ownerOnly) {
		place = s.client.Home()
	}
	hidden := s.census.hiddenReceivers(kind, channel)
	if hidden == 0 {
		s.forward(cmd, place, req, false)
		return
	}
	f := footprintOf(cmd)
	if f.add(place, false); s.mayRoute(f) {
		parent := s.client.Split((*publishMerger)(s.protocol))
		appendNotes(parent.NewNotes(noteBytes)[:0], int(hidden))
		s.begin(parent.Fragment(s.dest(cmd, place))).Append(req.Bytes())
		parent.Seal()
	}
}

// publishMerger is the protocol under another name. It adds the hidden receivers.
type publishMerger protocol

func (m *publishMerger) Merge(r *proxy.Request) {
	f := r.FirstFragment()
	if receivers, n := resp.ParseLine(f.PeekReply(m.line[:]), ':'); n > 0 {
		r.AppendReply(resp.AppendInteger(m.line[:0], receivers+int64(notes(r.Notes()).at(0))))
	} else {
		r.ReplyAs(f)
	}
}

func (kind topicKind) list(s *session, _ *command.Command, req *resp.Request) {
	switch req.Len() {
	case 2:
		s.reply(resp.AppendCommand(s.out, s.census.names(kind, nil)...))
	case 3:
		s.reply(resp.AppendCommand(s.out, s.census.names(kind, req.Arg(2))...))
	default:
		s.replyError("ERR unknown subcommand or wrong number of arguments for '", quote(req.Arg(1), quotedBytes), "'. Try PUBSUB HELP.")
	}
}

func (kind topicKind) count(s *session, _ *command.Command, req *resp.Request) {
	out := resp.AppendArray(s.out, 2*(req.Len()-2))
	for i := 2; i < req.Len(); i++ {
		var subscribers int64
		if count := s.census.find(kind, string(req.Arg(i))); count != nil {
			subscribers = count.subscribers.Load()
		}
		out = resp.AppendInteger(append(out, req.Encoded(i, i+1)...), subscribers)
	}
	s.reply(out)
}

func (kind topicKind) countAll(s *session, _ *command.Command, _ *resp.Request) {
	s.reply(resp.AppendInteger(s.out, int64(len(s.census.names(kind, nil)))))
}

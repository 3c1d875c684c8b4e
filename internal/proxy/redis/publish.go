package redis

import (
	"nuthatch/internal/command"
	"nuthatch/internal/placement"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// publish goes to one server: the channel's own, so that its messages keep their
// order, or any other while that is down.
func (kind topicKind) publish(s *session, cmd *command.Command, req *resp.Request) {
	if !s.awaitListeners() {
		return
	}
	channel, table := req.Arg(1), s.pool.Table()
	place := s.client.PlaceOf(channel)
	down := place.Server != proxy.NoServer && table.Routes[place.Server].Down != ""
	if s.config.Placement.Distribution == placement.Random || (down && !s.needsChannelOwner(cmd)) {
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
		s.badSubcommandArgs(req)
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

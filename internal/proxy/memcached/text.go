package memcached

import (
	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

var (
	crlf      = []byte("\r\n")
	replyOK   = []byte("OK\r\n")
	replyEnd  = []byte("END\r\n")
	replyNoop = []byte("MN\r\n")
)

func (s *session) serveText(req *memcache.Request) {
	s.client.Count(int(req.Op))
	if req.Error != "" || s.barred[req.Op] != "" {
		s.refuseText(req)
		return
	}
	switch req.Op {
	case memcache.OpGet, memcache.OpGets, memcache.OpGat, memcache.OpGats:
		s.retrieve(req)
	case memcache.OpMetaNoop:
		// Like any reply it waits for the earlier ones, those to be dropped included.
		s.client.Reply(replyNoop)
	case memcache.OpQuit:
		s.client.Quit()
	case memcache.OpVerbosity:
		// The servers are shared, so no client sets their log level.
		if !req.NoReply {
			s.client.Reply(replyOK)
		}
	case memcache.OpVersion, memcache.OpStats, memcache.OpFlushAll:
		parent := s.askPool(question{op: req.Op, report: req.Report}, func(parent *proxy.Request, place proxy.Place) {
			s.textFragment(parent, place, req)
		})
		if req.NoReply {
			parent.Quiet()
		}
	default:
		s.forward(req)
	}
}

func (p *protocol) textFragment(parent *proxy.Request, place proxy.Place, req *memcache.Request) *proxy.Request {
	f := parent.Fragment(proxy.Dest{Place: place, Expect: proxy.Expect(req.Op)})
	f.Append(req.AppendLine(p.line[:0]))
	return f
}

// forward sends req without its noreply or q, so that it has exactly one reply.
// For noreply that is dropped whatever it is; for q the link decides.
func (s *session) forward(req *memcache.Request) {
	to := proxy.Dest{Place: s.client.Locate(req.StoredKey(s.peek[:])), Expect: proxy.Expect(req.Op)}
	if req.Meta.HidesKey {
		s.forwardHidingKey(to.Place, req)
		return
	}
	if req.Meta.Quiet {
		to.Expect |= expectQuiet
	}
	r := s.client.Send(to)
	if req.Op.Meta() {
		r.SetTag(uint32(req.Meta.Mark))
	}
	r.Append(req.AppendLine(s.line[:0]))
	if len(req.Data) > 0 {
		r.Append(req.Data)
	}
	if req.NoReply {
		r.Quiet()
	}
}

// forwardHidingKey notes one byte for the q flag, and then the memcache.KeyFlag.
func (s *session) forwardHidingKey(place proxy.Place, req *memcache.Request) {
	parent := s.client.Split((*keyRestorer)(s.protocol))
	s.textFragment(parent, place, req).SetTag(uint32(req.Meta.Mark))
	notes := req.AppendKeyFlag(append(s.line[:0], 0))
	if req.Meta.Quiet {
		notes[0] = 1
	}
	copy(parent.NewNotes(len(notes)), notes)
	parent.Seal()
}

// keyRestorer is the protocol under another name, for its scratch space.
type keyRestorer protocol

func (k *keyRestorer) Merge(r *proxy.Request) {
	f, notes := r.FirstFragment(), r.Notes()
	line, used := memcache.KeyFlag(notes[1:]).Insert(k.line[:0], f.PeekReply(k.peek[:]))
	if quiet := notes[0] != 0; quiet && string(line[:2]) == "EN" {
		return
	}
	f.SkipReply(used)
	r.AppendReply(line)
	r.TakeReply(f, f.ReplyLen())
}

func (s *session) refuseText(req *memcache.Request) {
	barred := s.barred[req.Op]
	s.countRefusal(barred == "" && req.TooLarge())
	if req.StaleKey != nil && barred == "" {
		removal := req.Removal()
		s.forward(&removal)
	}
	switch {
	case req.NoReply:
	case barred != "":
		s.client.Reply(append(append(append(s.line[:0], "CLIENT_ERROR "...), barred...), crlf...))
	default:
		s.client.Reply(append(s.line[:0], req.Error...))
	}
}

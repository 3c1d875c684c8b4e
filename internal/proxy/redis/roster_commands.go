package redis

import (
	"fmt"
	"slices"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

// maxLabelBytes bounds a client's name and its library's name and version.
const maxLabelBytes = 1024

// clientNames is what Redis calls them in its errors.
const clientNames = "Client names"

// appendIdentity appends a line of CLIENT LIST. Libraries that parse it insist
// on Redis's fields, so those that the proxy does not track are there as zeros.
func (p *protocol) appendIdentity(dst []byte, id *identity) []byte {
	flags, addr := "N", id.client.Peer().String()
	if id.subscribes() {
		flags = "P"
	}
	if !id.client.Peer().IsValid() {
		addr += ":0"
	}
	return fmt.Appendf(dst, "id=%d addr=%s fd=0 name=%s age=%d idle=0 flags=%s db=%d sub=%d psub=%d ssub=%d multi=-1 "+
		"qbuf=0 qbuf-free=0 argv-mem=0 multi-mem=0 obl=0 oll=0 omem=0 tot-mem=0 events=r cmd=NULL user=%s redir=-1 "+
		"resp=%d lib-name=%s lib-ver=%s\n",
		id.id, addr, id.name, max(p.pool.Now()-id.since, 0)/time.Second, flags, id.dialect.Database,
		id.subscriptions[channels], id.subscriptions[patterns], id.subscriptions[shardChannels], id.userName(),
		max(id.dialect.Version, 2), id.library, id.version)
}

func (s *session) clientID(*command.Command, *resp.Request) {
	s.reply(resp.AppendInteger(s.out, s.identity.id))
}

func (s *session) clientInfo(*command.Command, *resp.Request) {
	s.replyText(s.appendIdentity(nil, &s.identity))
}

func (s *session) clientList(_ *command.Command, req *resp.Request) {
	wanted := s.clientFilter(req)
	if wanted == nil {
		return
	}
	var text []byte
	for _, id := range s.roster.list(wanted) {
		text = s.appendIdentity(text, &id)
	}
	s.replyText(text)
}

// clientFilter reads the options of CLIENT LIST, or replies with an error and returns nil.
func (s *session) clientFilter(req *resp.Request) func(*identity) bool {
	switch {
	case req.Len() == 2:
		return func(*identity) bool { return true }
	case req.Len() == 4 && command.IsWord(req.Arg(2), "type"):
		kind := req.Arg(3)
		normal, pubsub := command.IsWord(kind, "normal"), command.IsWord(kind, "pubsub")
		if normal || pubsub || command.IsWord(kind, "master") || command.IsWord(kind, "replica") || command.IsWord(kind, "slave") {
			return func(id *identity) bool { return (normal && !id.subscribes()) || (pubsub && id.subscribes()) }
		}
		s.replyError("ERR Unknown client type '", quote(kind, quotedBytes), "'")
	case req.Len() > 3 && command.IsWord(req.Arg(2), "id"):
		ids := map[int64]bool{}
		for i := 3; i < req.Len(); i++ {
			id, ok := resp.ParseInt(req.Arg(i))
			if !ok {
				s.replyError("ERR Invalid client ID")
				return nil
			}
			ids[id] = true
		}
		return func(id *identity) bool { return ids[id.id] }
	default:
		s.syntaxError()
	}
	return nil
}

func (s *session) clientGetName(*command.Command, *resp.Request) {
	if s.identity.name == "" {
		s.client.Reply(null(s.resp3()))
	} else {
		s.reply(resp.AppendBulk(s.out, s.identity.name))
	}
}

func (s *session) clientSetName(_ *command.Command, req *resp.Request) {
	if s.setName(req.Arg(2)) {
		s.client.Reply(replyOK)
	}
}

func (s *session) setName(name []byte) bool {
	changed := *s.identity.labels
	return s.setLabel(&changed, &changed.name, name, clientNames)
}

func (s *session) clientSetInfo(_ *command.Command, req *resp.Request) {
	changed := *s.identity.labels
	var label *string
	switch option := req.Arg(2); {
	case command.IsWord(option, "lib-name"):
		label = &changed.library
	case command.IsWord(option, "lib-ver"):
		label = &changed.version
	default:
		s.replyError("ERR Unrecognized option '", quote(option, quotedBytes), "'")
		return
	}
	if s.setLabel(&changed, label, req.Arg(3), string(req.Arg(2))) {
		s.client.Reply(replyOK)
	}
}

// setLabel copies text to label, one of changed, and makes those the client's,
// unless labelOK objects.
func (s *session) setLabel(changed *labels, label *string, text []byte, what string) bool {
	if !s.labelOK(text, what) {
		return false
	}
	s.client.Charge(len(text) - len(*label))
	*label = string(text)
	s.roster.update(func() { s.identity.labels = changed })
	return true
}

// labelOK replies with an error about what, if text could break a line of CLIENT LIST.
func (s *session) labelOK(text []byte, what string) bool {
	switch {
	case slices.ContainsFunc(text, func(b byte) bool { return b < '!' || b > '~' }):
		s.replyError("ERR ", what, " cannot contain spaces, newlines or special characters.")
	case len(text) > maxLabelBytes:
		s.replyError(fmt.Sprintf("ERR %s cannot be longer than %d bytes in this proxy.", what, maxLabelBytes))
	default:
		return true
	}
	return false
}

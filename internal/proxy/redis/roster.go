package redis

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// maxLabelBytes bounds a client's name and its library's name and version.
const maxLabelBytes = 1024

// An identity is what CLIENT LIST shows of one client. Its session reads it
// freely, and changes it only through roster.update.
type identity struct {
	prev, next *identity

	id            int64
	client        *proxy.Client // only for its Peer, which never changes
	since         time.Duration
	dialect       proxy.Dialect
	subscriptions [topicKinds]int32
	user          *config.User // nil while it is the default user of a pool without users
	*labels                    // replaced whole, never changed
}

// labels are what a client says of itself.
type labels struct{ name, library, version string }

var noLabels labels

// A roster lists a pool's clients on all workers. Its lock is taken when a client
// comes, goes or changes what the list shows.
type roster struct {
	mu          sync.Mutex
	first, last *identity
	added       int64
}

func (r *roster) add(id *identity, number int64, client *proxy.Client, now time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.added++
	*id = identity{prev: r.last, id: number, client: client, labels: &noLabels, since: now}
	if r.last == nil {
		r.first = id
	} else {
		r.last.next = id
	}
	r.last = id
}

func (r *roster) remove(id *identity) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if id.prev == nil {
		r.first = id.next
	} else {
		id.prev.next = id.next
	}
	if id.next == nil {
		r.last = id.prev
	} else {
		id.next.prev = id.prev
	}
	id.prev, id.next = nil, nil
}

func (r *roster) update(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
}

// total is the number of clients there have ever been.
func (r *roster) total() int64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.added
}

// list copies the identities that are wanted.
func (r *roster) list(wanted func(*identity) bool) []identity {
	r.mu.Lock()
	defer r.mu.Unlock()
	var found []identity
	for id := r.first; id != nil; id = id.next {
		if wanted(id) {
			found = append(found, *id)
		}
	}
	return found
}

func (id *identity) subscribes() bool { return id.subscriptions != [topicKinds]int32{} }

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
	return s.setLabel(&changed, &changed.name, name, "Client names")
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

// setLabel copies text to label, one of changed, and makes those the client's. If
// text could break a line of CLIENT LIST, it replies with an error about what.
func (s *session) setLabel(changed *labels, label *string, text []byte, what string) bool {
	switch {
	case slices.ContainsFunc(text, func(b byte) bool { return b < '!' || b > '~' }):
		s.replyError("ERR ", what, " cannot contain spaces, newlines or special characters.")
	case len(text) > maxLabelBytes:
		s.replyError(fmt.Sprintf("ERR %s cannot be longer than %d bytes in this proxy.", what, maxLabelBytes))
	default:
		s.client.Charge(len(text) - len(*label))
		*label = string(text)
		s.roster.update(func() { s.identity.labels = changed })
		return true
	}
	return false
}

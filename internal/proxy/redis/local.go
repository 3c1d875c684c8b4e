package redis

import (
	"fmt"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

// A handler serves one command whose route is Local.
type handler func(s *session, cmd *command.Command, req *resp.Request)

// handlers is indexed by command.Index.
var handlers []handler

func init() {
	byName := map[string]handler{
		"auth":   (*session).auth,
		"echo":   (*session).echo,
		"hello":  (*session).hello,
		"ping":   (*session).ping,
		"quit":   (*session).quit,
		"reset":  (*session).reset,
		"select": (*session).selectDB,

		"client|caching":      (*session).clientCaching,
		"client|capa":         (*session).clientCapa,
		"client|getname":      (*session).clientGetName,
		"client|getredir":     (*session).clientGetRedir,
		"client|id":           (*session).clientID,
		"client|info":         (*session).clientInfo,
		"client|list":         (*session).clientList,
		"client|setinfo":      (*session).clientSetInfo,
		"client|setname":      (*session).clientSetName,
		"client|tracking":     (*session).clientTracking,
		"client|trackinginfo": (*session).clientTrackingInfo,

		"acl|whoami":    (*session).whoAmI,
		"slowlog|get":   (*session).slowLogGet,
		"slowlog|len":   (*session).slowLogLen,
		"slowlog|reset": (*session).slowLogReset,
		"config|get":    (*session).configGet,
		"info":          (*session).info,
		"role":          (*session).role,
		"asking":        (*session).noCluster,
		"cluster":       (*session).noCluster,
		"readonly":      (*session).readMode,
		"readwrite":     (*session).readMode,

		"scan":          (*session).scan,
		"script|exists": (*session).scriptExists,
		"script|flush":  (*session).scriptFlush,
		"script|load":   (*session).scriptLoad,

		"discard": (*session).discard,
		"exec":    (*session).exec,
		"multi":   (*session).multi,
		"unwatch": (*session).unwatch,
		"watch":   (*session).watch,

		"publish":              channels.publish,
		"subscribe":            channels.subscribe,
		"unsubscribe":          channels.unsubscribe,
		"pubsub|channels":      channels.list,
		"pubsub|numsub":        channels.count,
		"psubscribe":           patterns.subscribe,
		"punsubscribe":         patterns.unsubscribe,
		"pubsub|numpat":        patterns.countAll,
		"spublish":             shardChannels.publish,
		"ssubscribe":           shardChannels.subscribe,
		"sunsubscribe":         shardChannels.unsubscribe,
		"pubsub|shardchannels": shardChannels.list,
		"pubsub|shardnumsub":   shardChannels.count,
	}
	handlers = []handler{nil}
	for _, cmd := range command.All() {
		h := byName[cmd.Name]
		if parent, _, _ := strings.Cut(cmd.Name, "|"); h == nil {
			h = byName[parent]
		}
		if (h != nil) != (cmd.Route == command.Local) {
			panic(fmt.Sprintf("redis: command %q has route %d, and handler %v", cmd.Name, cmd.Route, h != nil))
		}
		handlers = append(handlers, h)
	}
}

func (s *session) echo(_ *command.Command, req *resp.Request) { s.client.Reply(req.Encoded(1, 2)) }

func (s *session) ping(_ *command.Command, req *resp.Request) {
	switch {
	case req.Len() > 2:
		s.replyError("ERR wrong number of arguments for 'ping' command")
	case s.onlySubscribes():
		var text []byte
		if req.Len() == 2 {
			text = req.Arg(1)
		}
		s.reply(resp.AppendBulk(resp.AppendBulk(resp.AppendArray(s.out, 2), "pong"), text))
	case req.Len() == 2:
		s.client.Reply(req.Encoded(1, 2))
	default:
		s.client.Reply(replyPong)
	}
}

func (s *session) quit(*command.Command, *resp.Request) {
	s.client.Reply(replyOK)
	s.client.Quit()
}

func (s *session) role(*command.Command, *resp.Request) {
	s.reply(append(s.out, "*3\r\n$6\r\nmaster\r\n:0\r\n*0\r\n"...))
}

// clientCapa accepts any capability, as Valkey does. The only one so far is to
// follow redirects, and the proxy sends none.
func (s *session) clientCapa(*command.Command, *resp.Request) { s.client.Reply(replyOK) }

// readMode serves READONLY and READWRITE, which Valkey 8 accepts outside a cluster
// too. They change nothing: read_from decides where reads go.
func (s *session) readMode(cmd *command.Command, req *resp.Request) {
	switch _, ok := s.knownFacts(); {
	case !ok:
	case s.valkeyMajor() >= 8:
		s.client.Reply(replyOK)
	default:
		s.noCluster(cmd, req)
	}
}

// noCluster gives the answer by which clients tell one server from a cluster.
func (s *session) noCluster(*command.Command, *resp.Request) {
	s.replyError("ERR This instance has cluster support disabled")
}

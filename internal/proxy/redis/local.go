package redis

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

var (
	replyOK   = []byte("+OK\r\n")
	replyPong = []byte("+PONG\r\n")
	replyNull = []byte("$-1\r\n")
)

// answer serves a command that needs no server.
func (s *session) answer(cmd *command.Command, req *resp.Request) {
	switch cmd.ID {
	case command.Ping:
		s.ping(cmd, req)
	case command.Echo:
		s.client.Reply(req.Encoded(1, 2))
	case command.Auth:
		s.auth(req)
	case command.Select:
		s.selectDB(req)
	case command.Quit:
		s.client.Reply(replyOK)
		s.client.Quit()
	default:
		panic(fmt.Sprintf("redis: local command %q has no handler", cmd.Name))
	}
}

func (s *session) ping(cmd *command.Command, req *resp.Request) {
	switch req.Len() {
	case 1:
		s.client.Reply(replyPong)
	case 2:
		s.client.Reply(req.Encoded(1, 2))
	default:
		s.wrongArity(cmd)
	}
}

func (s *session) auth(req *resp.Request) {
	switch {
	case req.Len() > 3:
		s.replyError("ERR syntax error")
	case req.Len() == 2 && s.config.RedisAuth == "":
		s.replyError("ERR AUTH <password> called without any password configured for the default user. ",
			"Are you sure your configuration is correct?")
	case (req.Len() == 3 && string(req.Arg(1)) != "default") || !s.isPassword(req.Arg(req.Len()-1)):
		s.replyError("WRONGPASS invalid username-password pair or user is disabled.")
	default:
		s.authenticated = true
		s.client.Reply(replyOK)
	}
}

func (p *protocol) isPassword(given []byte) bool {
	sum := sha256.Sum256(given)
	return p.config.RedisAuth == "" || subtle.ConstantTimeCompare(sum[:], p.password[:]) == 1
}

// selectDB accepts the two numbers under which a client may know the pool's database.
func (s *session) selectDB(req *resp.Request) {
	switch db, ok := resp.ParseInt(req.Arg(1)); {
	case !ok:
		s.replyError("ERR value is not an integer or out of range")
	case db != 0 && db != int64(s.config.RedisDB):
		s.replyError("ERR DB index is out of range")
	default:
		s.client.Reply(replyOK)
	}
}

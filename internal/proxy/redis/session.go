package redis

import (
	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// A session is the state of one client.
type session struct {
	*protocol
	client        *proxy.Client
	scanner       resp.RequestScanner
	authenticated bool
}

func (s *session) currentLimits() *resp.Limits {
	if s.authenticated {
		return &s.limits
	}
	return &strangerLimits
}

func (s *session) Scan(data []byte) (int, proxy.Frame) {
	n, done, err := s.scanner.Scan(data, s.currentLimits(), &s.request)
	switch {
	case err != nil:
		s.lostFraming(err)
		return len(data), proxy.Dropped
	case done:
		return n, proxy.Whole
	default:
		return n, proxy.Partial
	}
}

func (s *session) Serve(request []byte) {
	if err := s.scanner.Parse(request, s.currentLimits(), &s.request); err != nil {
		s.lostFraming(err)
	} else if s.request.Len() > 0 {
		s.dispatch(&s.request)
	}
	s.request.Reset()
}

func (s *session) lostFraming(err error) {
	s.client.ReplyError(err.Error())
	s.client.Abandon()
}

func (s *session) dispatch(req *resp.Request) {
	cmd := s.identify(req)
	if cmd == nil {
		return
	}
	switch cmd.Route {
	case command.FirstKey:
		s.forward(s.client.Locate(req.Arg(1)), req)
	case command.Keys:
		if server, ok := s.locateKeys(cmd, req); ok {
			s.forward(server, req)
		}
	case command.Split:
		s.split(cmd, req)
	case command.Keyless:
		s.forward(s.client.AnyServer(), req)
	case command.Local:
		s.answer(cmd, req)
	default:
		s.replyError("ERR '", cmd.Name, "' is not supported by this proxy: ", cmd.Refusal)
	}
}

// identify finds the command and checks what Redis checks before it runs one,
// in the same order. It returns nil after replying with an error.
func (s *session) identify(req *resp.Request) *command.Command {
	cmd := command.Lookup(req.Arg(0))
	if cmd == nil {
		s.unknownCommand(req)
		return nil
	}
	if cmd.HasSubcommands() && req.Len() > 1 {
		if cmd = cmd.Subcommand(req.Arg(1)); cmd == nil {
			s.unknownSubcommand(req)
			return nil
		}
	}
	switch {
	case !cmd.ArityOK(req.Len()):
		s.wrongArity(cmd)
	case !s.authenticated && cmd.Flags&command.NoAuth == 0:
		s.replyError("NOAUTH Authentication required.")
	default:
		return cmd
	}
	return nil
}

func (s *session) forward(server int, req *resp.Request) {
	s.client.Send(server, 0).Append(req.Bytes())
}

// locateKeys returns the one server that holds all of req's keys. If there is
// none it replies with an error.
func (s *session) locateKeys(cmd *command.Command, req *resp.Request) (server int, ok bool) {
	keys := cmd.AppendKeys(s.keys, req)
	s.keys = reuse(keys)
	if len(keys) == 0 {
		return s.client.AnyServer(), true
	}
	server = s.client.Locate(req.Arg(keys[0]))
	if !s.client.Sharded() || s.config.CrossShardFirstKey {
		return server, true
	}
	for _, key := range keys[1:] {
		if s.client.Locate(req.Arg(key)) != server {
			s.crossShard()
			return 0, false
		}
	}
	return server, true
}

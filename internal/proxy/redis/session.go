package redis

import (
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/stats"
)

// A session is the state of one client.
type session struct {
	*protocol
	client   *proxy.Client
	scanner  resp.RequestScanner
	identity identity
	pending  footprint // of its requests in flight: see mayRoute

	// Made when first needed.
	tx       *transaction
	waiter   *waiter
	subs     *subscriber
	tracking *tracking

	// waitingSince is when the postponed request began to wait, or 0.
	waitingSince time.Duration
	// guessedAt is the same for an attempt to log in.
	guessedAt time.Duration

	password *config.PasswordHash // with which it logged in as identity.user
	seam     *seam
	bare     []int // while killing: the servers to which it had no backend before

	authenticated bool
	asksServers   bool // the postponed request waits for the servers' list of commands
	killing       bool // its new exclusive backends are for a busy server, and are not set up for more
	limited       bool // its user has limits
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

func (s *session) Missing() int { return s.scanner.Missing() }

func (s *session) Serve(request []byte) {
	req := &s.request
	if err := s.scanner.Parse(request, s.currentLimits(), req); err != nil {
		s.lostFraming(err)
	} else if req.Len() > 0 {
		s.serve(req)
	}
	req.Reset()
}

func (s *session) lostFraming(err error) {
	s.client.CountError(stats.Protocol)
	s.client.ReplyError(err.Error())
	s.client.Abandon()
}

func (s *session) serve(req *resp.Request) {
	cmd := s.identify(req)
	switch {
	case cmd == nil:
	case s.inMulti() && cmd.Flags&command.Immediate == 0:
		s.queue(cmd, req)
	default:
		s.dispatch(cmd, req)
	}
	if s.client.Postponed() {
		return
	}
	// A reload can end a request that was waiting in another way than it began.
	s.waitingSince, s.guessedAt, s.asksServers = 0, 0, false
	if s.tracking != nil {
		s.endCaching(cmd)
	}
}

func (s *session) dispatch(cmd *command.Command, req *resp.Request) {
	switch cmd.Route {
	case command.FirstKey:
		s.forward(cmd, s.client.Locate(req.Arg(1)), req, false)
	case command.Keys:
		s.forwardByKeys(cmd, req)
	case command.Split:
		s.split(cmd, req)
	case command.Blocks:
		s.block(cmd, req)
	case command.Keyless:
		s.forward(cmd, s.client.Home(), req, false)
	case command.Broadcast:
		s.broadcast(cmd, req)
	case command.Searches:
		s.search(cmd, req)
	default:
		handlers[cmd.Index](s, cmd, req)
	}
}

// connectPatience is how long a command waits for every server to have acted on
// it, when one that is late catches up by itself.
const connectPatience = 500 * time.Millisecond

// waitFor postpones the current request until it is ready or has run out of
// patience, and reports whether the wait is over.
func (s *session) waitFor(ready bool, patience time.Duration) bool {
	now := s.pool.Now()
	if s.waitingSince == 0 {
		s.waitingSince = max(now, 1)
	}
	if ready || now-s.waitingSince >= patience {
		s.waitingSince = 0
		return true
	}
	s.client.Nap()
	return false
}

// Answered follows a command that used an exclusive backend.
func (s *session) Answered() {
	if s.killing {
		s.closeBareBackends()
	}
	if s.waiter != nil {
		s.waiter.keys = reuse(s.waiter.keys)
	}
	if t := s.tracking; t != nil && t.flushDue {
		s.invalidateAll()
	}
	if !s.watching() {
		s.client.GiveBack()
	}
}

func (s *session) Lost(b *proxy.Backend) {
	if s.watching() && b.Server() == s.tx.watch.Server {
		s.tx.watchLost = true
	}
	if s.tracking != nil {
		s.invalidateAll()
	}
}

func (s *session) Rerouted() {
	if s.watching() && s.watchMoved() {
		s.tx.watchLost = true
	}
	if s.waiterMoved() {
		s.client.Interrupt()
	}
	if s.tracking != nil {
		s.retrack(s.movedEpoch == s.table.Epoch)
	}
}

func (s *session) Close() {
	s.endSeam()
	s.dropSubscriptions()
	s.roster.remove(&s.identity)
}

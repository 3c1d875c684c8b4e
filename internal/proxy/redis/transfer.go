package redis

import "nuthatch/internal/proxy"

// MayTransfer is false for a client that relies on its worker's connections: for
// messages, for invalidations, or for a WATCH.
func (s *session) MayTransfer() bool {
	return !s.identity.subscribes() && (s.subs == nil || len(s.subs.joining) == 0) && s.seam == nil &&
		s.tracking == nil && !s.watching()
}

func (s *session) Transferred(c *proxy.Client, to proxy.Protocol) {
	s.protocol, s.client = to.(*protocol), c //nolint:errcheck // a pool has one protocol on all workers
	s.roster.update(func() { s.identity.client = c })
	s.followLearned()
	s.followUsers() // this worker may have taken up a reload before the last one did
}

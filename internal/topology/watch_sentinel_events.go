package topology

import (
	"context"
	"slices"
	"strings"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/redisconn"
)

const (
	subscriptionPingGap = time.Second
	minResubscribeGap   = 100 * time.Millisecond
	maxResubscribeGap   = 2 * time.Second
)

// sentinelEvents are the channels that announce a change of master or replicas.
// The leader of a failover serves the new address from +promoted-slave on, and
// sends +switch-master only when every replica has followed.
var sentinelEvents = []string{"+switch-master", "+promoted-slave", "+try-failover", "+sdown", "-sdown", "+slave"}

// listen turns a sentinel's events into polls. An event has no epoch, so it
// cannot be ordered against what other sentinels say, and is never applied itself.
func (f *sentinelFollower) listen(ctx context.Context, s *sentinel) {
	for gap := minResubscribeGap; ctx.Err() == nil; gap = min(2*gap, maxResubscribeGap) {
		began := Now()
		if err := f.subscribe(ctx, s); ctx.Err() == nil {
			f.pool.log().Debug("sentinel subscription ended", "sentinel", s.target.at.String(), "error", err)
		}
		if Now()-began > maxResubscribeGap {
			gap = minResubscribeGap
		}
		pause(ctx, gap)
	}
}

func (f *sentinelFollower) subscribe(ctx context.Context, s *sentinel) error {
	dialling, cancel := context.WithTimeout(ctx, askTimeout)
	conn, err := s.target.dial(dialling, f.resolver)
	cancel()
	if err != nil {
		return err
	}
	defer conn.Close()
	defer f.spawn(ctx, func(ctx context.Context) { keepSubscribed(ctx, conn) })()
	for {
		waiting, cancel := context.WithTimeout(ctx, subscriptionPingGap+2*askTimeout)
		message, err := conn.Receive(waiting)
		cancel()
		switch kind := message.At(0).Text; {
		case err != nil:
			return err
		case kind == "subscribe": // events from before this moment are lost
			s.poll.raise()
		case kind == "message" && concerns(f.pool.Config(), message.At(2).Text):
			s.poll.raise()
			f.pool.Refresh()
		}
	}
}

// keepSubscribed subscribes to each channel by itself, since an ACL may allow
// only some, and then pings so that silence means a dead connection.
func keepSubscribed(ctx context.Context, conn *redisconn.Conn) {
	for _, channel := range sentinelEvents {
		if conn.Send(ctx, "SUBSCRIBE", channel) != nil {
			return
		}
	}
	for ctx.Err() == nil && conn.Send(ctx, "PING") == nil {
		pause(ctx, subscriptionPingGap)
	}
}

// concerns reports whether an event names one of the pool's masters.
func concerns(cfg *config.Pool, event string) bool {
	words := strings.Fields(event)
	return slices.ContainsFunc(cfg.Servers, func(line config.Server) bool { return slices.Contains(words, line.Name) })
}

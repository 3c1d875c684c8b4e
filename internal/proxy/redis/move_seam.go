package redis

import (
	"crypto/rand"
	"slices"
	"strconv"
	"sync"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// A seam joins what two processes deliver to a subscriber that moves between
// them, so that no message is lost or doubled. Both subscribe to the client's
// topics and to a channel of the old process. The new one then publishes the
// client's ID there on every shard. A server sends all its subscribers the same
// messages in the same order, so the old process delivers each shard's up to
// that mark, and the new one from it on. In a cluster that takes the same lead
// in both: see nominateLead.
type seam struct {
	session *session
	channel *topic
	stage   seamStage
	until   time.Duration // when the stage ends regardless
	marked  []*feed
}

type seamStage uint8

const (
	seamPreparing seamStage = iota // the old process subscribes to the channel
	seamLeaving
	seamSubscribing // the new process does
	seamArriving
)

const (
	// seamPrefix starts the name of a seam's channel. No client gets its messages.
	seamPrefix = "__nuthatch__:move:"

	// seamPatience is how long a shard that does not answer holds up a move.
	seamPatience = 2 * time.Second
)

// A seamChannel names the channel of one pool in one process.
type seamChannel struct {
	once sync.Once
	name string
}

func (c *seamChannel) get() string {
	c.once.Do(func() { c.name = seamPrefix + rand.Text() })
	return c.name
}

func (s *session) beginSeam(channel string, stage seamStage) {
	s.seam = &seam{session: s, channel: s.hub.hold(channels, []byte(channel)), stage: stage, until: s.pool.Now() + seamPatience}
	if s.hub.seams == nil {
		s.hub.seams = map[int64]*seam{}
	}
	s.hub.seams[s.identity.id] = s.seam
}

func (s *session) endSeam() {
	if s.seam != nil {
		delete(s.hub.seams, s.identity.id)
		s.hub.release(s.seam.channel)
		s.seam = nil
	}
}

// prepareSeam reports whether this process would see the marks.
func (s *session) prepareSeam() bool {
	if s.seam == nil {
		s.beginSeam(s.seamChannel.get(), seamPreparing)
	}
	return s.seam.subscribed()
}

func (s *session) beginLeaving() (channel string) {
	// The new process may take its whole patience to subscribe before it publishes.
	s.seam.stage, s.seam.until = seamLeaving, s.pool.Now()+2*seamPatience
	return s.seam.channel.name
}

func (s *session) beginArriving(channel string) { s.beginSeam(channel, seamSubscribing) }

// subscribed reports whether the servers have confirmed the seam's channel, or
// have had their time.
func (m *seam) subscribed() bool {
	s := m.session
	return (m.channel.unanswered == 0 && !s.hub.connecting()) || s.pool.Now() >= m.until
}

func (s *session) Moving() bool {
	m := s.seam
	switch {
	case m == nil:
		return false
	case m.stage == seamSubscribing:
		if m.subscribed() && (s.topicsConfirmed() || s.pool.Now() >= m.until) {
			m.stage, m.until = seamArriving, s.pool.Now()+seamPatience
			s.publishMarks()
		}
		return true
	case m.stage != seamPreparing && s.pool.Now() < m.until && slices.ContainsFunc(s.hub.feeds, m.awaits):
		return true
	}
	if m.stage == seamLeaving {
		s.dropSubscriptions()
	}
	s.endSeam()
	return false
}

func (s *session) topicsConfirmed() bool {
	for _, byName := range s.subs.byName {
		for _, sub := range byName {
			if sub.topic.unanswered > 0 {
				return false
			}
		}
	}
	return true
}

func (s *session) publishMarks() {
	mark := resp.AppendCommand(nil, "PUBLISH", s.seam.channel.name, strconv.FormatInt(s.identity.id, 10))
	for server, f := range s.hub.feeds {
		if f != nil && f.ready {
			r := s.client.Send(proxy.Dest{Place: s.client.At(server)})
			r.Append(mark)
			r.Quiet()
		}
	}
}

func (m *seam) awaits(f *feed) bool { return f != nil && f.ready && !slices.Contains(m.marked, f) }

// passes reports whether a message from f is this process's to deliver.
func (m *seam) passes(f *feed) bool {
	return m.stage == seamPreparing || (m.stage == seamLeaving) != slices.Contains(m.marked, f)
}

// marked handles a message on a seam's channel.
func (h *hub) marked(f *feed, channel, payload []byte) {
	digits, _, _ := resp.CutBulk(payload)
	id, _ := resp.ParseInt(digits)
	if m := h.seams[id]; m != nil && m.channel.name == string(channel) && m.awaits(f) && (m.stage == seamLeaving || m.stage == seamArriving) {
		m.marked = append(m.marked, f)
		m.session.client.Wake()
	}
}

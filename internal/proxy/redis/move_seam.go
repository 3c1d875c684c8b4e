package redis

import (
	"crypto/rand"
	"slices"
	"strconv"
	"sync"
	"time"

	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/stats"
	"nuthatch/internal/topology"
)

// A seam joins what two processes deliver to a subscriber that moves between
// them, so that no message is lost or doubled. Both subscribe to the client's
// topics and to a channel of the old process. The new one then publishes the
// client's ID there on every shard. A server sends all its subscribers the same
// messages in the same order, so the old process delivers each shard's up to
// that mark, and the new one from it on. In a cluster that takes the same lead
// in both, so the old process names its own.
type seam struct {
	session *session
	channel *topic
	stage   seamStage
	until   time.Duration // when the stage ends regardless
	marks   map[*feed]int // that have come
	servers []string      // the addresses from which the old process takes messages
	flaw    string        // why the cut may not be exact

	// In a cluster each shard's mark reaches every node, and the new process awaits them all.
	published int
	// Nodes were subscribed on at different moments, so some have sent messages that the
	// lead never will, and that the old process has delivered. They all precede the last
	// mark. A second round of marks then shows that the lead has passed that point.
	secondRound bool
	heldUpTo    int // hub.lastHeld at the end of the first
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
	if s.seam == nil {
		return
	}
	if s.seam.cutting() {
		s.hub.cuts--
	}
	delete(s.hub.seams, s.identity.id)
	s.hub.release(s.seam.channel)
	s.seam = nil
}

func (m *seam) cutting() bool { return m.stage == seamLeaving || m.stage == seamArriving }

func (m *seam) beginCut(stage seamStage, patience time.Duration) {
	s := m.session
	m.stage, m.until, m.marks = stage, s.pool.Now()+patience, map[*feed]int{}
	s.hub.cuts++
}

func (m *seam) late() bool { return m.session.pool.Now() >= m.until }

func (m *seam) spoil(flaw string) {
	if m.flaw == "" {
		m.flaw = flaw
	}
}

// spoilCuts precedes the delivery of a cluster's messages from another node than the lead.
func (h *hub) spoilCuts() {
	for _, m := range h.seams {
		if m.cutting() {
			m.spoil("the node that messages come from changed during the move")
		}
	}
}

// prepareSeam reports whether this process would see the marks. In a cluster it
// takes the lead that its other workers will, and for which the new process has a feed.
func (s *session) prepareSeam() bool {
	if s.seam == nil {
		s.beginSeam(s.seamChannel.get(), seamPreparing)
	}
	h := &s.hub
	if !s.seam.subscribed() {
		return s.seam.late()
	}
	if !s.config.Cluster {
		return true
	}
	lead := h.lead
	if first := h.successor(nil); first != nil && h.cuts == 0 {
		lead = first
	}
	return h.leadWith(lead) || s.seam.late()
}

func (s *session) beginLeaving() (channel string, servers []string) {
	h, m := &s.hub, s.seam
	if s.config.Cluster && !h.leadWith(h.lead) {
		m.spoil("the node that messages come from is behind the others")
	}
	// The new process may take its whole patience to subscribe before it publishes.
	m.beginCut(seamLeaving, 2*seamPatience)
	for _, f := range h.feeds {
		if h.isSource(f) {
			servers = append(servers, f.backend.Addr().String())
		}
	}
	return m.channel.name, servers
}

func (s *session) beginArriving(channel string, servers []string) {
	s.beginSeam(channel, seamSubscribing)
	h, m := &s.hub, s.seam
	m.servers = servers
	if channel == s.seamChannel.get() {
		m.spoil("the client was taken back from an upgrade that failed")
	}
	if s.config.Cluster && h.lead == nil {
		h.lead = m.oldLead() // it need not be the first to connect
	}
}

// oldLead returns the feed from the node that leads in the old process, or nil.
// The first release does not name it, and most often has the first shard.
func (m *seam) oldLead() *feed {
	h := &m.session.hub
	for _, server := range h.pool.Table().Shards {
		if f := h.feeds[server]; len(m.servers) == 0 || m.shares(f) {
			return f
		}
	}
	return nil
}

// shares reports whether the old process takes messages from f's server.
func (m *seam) shares(f *feed) bool {
	addrs := m.session.pool.Table().Routes[f.backend.Server()].Addrs
	return slices.ContainsFunc(addrs, func(addr topology.Addr) bool { return slices.Contains(m.servers, addr.String()) })
}

// isSource reports whether the two sides of a seam must agree on f.
func (h *hub) isSource(f *feed) bool {
	if h.config.Cluster {
		return f != nil && f.ready && f == h.lead
	}
	return f != nil && f.ready && !f.lingers()
}

// subscribed reports whether the servers have confirmed the seam's channel.
func (m *seam) subscribed() bool { return m.channel.unanswered == 0 && !m.session.hub.connecting() }

func (s *session) Moving() bool {
	m := s.seam
	switch {
	case m == nil:
		return false
	case m.stage == seamSubscribing:
		if (m.subscribed() && s.topicsConfirmed() && m.followOldLead()) || m.late() {
			s.beginMarking()
		}
		return true
	case m.cutting() && slices.ContainsFunc(s.hub.feeds, m.awaits):
		if !m.late() {
			return true
		}
		m.spoil("a server did not pass on the mark in time; it may be slow or full, or its ACL may deny " + seamPrefix + "*")
	case m.published > 0 && !m.secondRound:
		m.secondRound, m.heldUpTo = true, s.hub.lastHeld
		s.publishMarks()
		return true
	case m.secondRound:
		for f := range m.marks {
			f.ledger.forgetUpTo(m.heldUpTo, s.pool.Now())
		}
	}
	if m.flaw != "" {
		s.hub.reportGap(stats.GapHandover, nil, m.flaw)
	}
	if m.stage == seamLeaving {
		s.dropSubscriptions()
	}
	s.endSeam()
	return false
}

// followOldLead reports whether there is no more to do about a cluster's lead.
func (m *seam) followOldLead() bool {
	h := &m.session.hub
	if !h.config.Cluster {
		return true
	}
	f := m.oldLead()
	return f == nil || !f.ready || h.leadWith(f)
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

func (s *session) beginMarking() {
	m := s.seam
	m.checkSources()
	m.beginCut(seamArriving, seamPatience)
	for _, byName := range s.subs.byName {
		for _, sub := range byName {
			s.hub.checkSubscribed(sub.topic)
		}
	}
	s.publishMarks()
}

func (s *session) publishMarks() {
	m := s.seam
	mark := resp.AppendCommand(nil, "PUBLISH", m.channel.name, strconv.FormatInt(s.identity.id, 10))
	for server, f := range s.hub.feeds {
		if f != nil && f.ready && !f.lingers() {
			r := s.client.Send(proxy.Dest{Place: s.client.At(server)})
			r.Append(mark)
			if r.Quiet(); s.config.Cluster {
				m.published++
			}
		}
	}
}

// checkSources spoils a seam whose two processes do not take messages from the same servers.
func (m *seam) checkSources() {
	h := &m.session.hub
	if len(m.servers) == 0 {
		if h.config.Cluster && len(h.pool.Table().Routes) > 1 {
			m.spoil("the old process does not say which node its messages come from")
		}
		return
	}
	sources, shared := 0, 0
	for _, f := range h.feeds {
		if h.isSource(f) {
			if sources++; m.shares(f) {
				shared++
			}
		}
	}
	if shared != sources || shared != len(m.servers) || (h.config.Cluster && !h.leadWith(h.lead)) {
		m.spoil("the two sides of the move do not take messages from the same servers")
	}
}

// awaits reports whether the seam lacks a mark from f. In a cluster a shard
// channel's messages, and key events, come from other nodes than the lead too.
func (m *seam) awaits(f *feed) bool {
	return f != nil && f.ready && m.marks[f] < max(m.published, 1) && (!f.lingers() || f == m.session.hub.lead)
}

// passes reports whether a message from f is this process's to deliver.
func (m *seam) passes(f *feed) bool {
	return m.stage == seamPreparing || (m.stage == seamLeaving) != (m.marks[f] > 0)
}

// marked handles a message on a seam's channel.
func (h *hub) marked(f *feed, channel, payload []byte) {
	f.ledger.progress.heard = h.pool.Now()
	digits, _, _ := resp.CutBulk(payload)
	id, _ := resp.ParseInt(digits)
	m := h.seams[id]
	if m == nil || m.channel.name != string(channel) || !m.cutting() {
		return
	}
	m.marks[f]++
	m.session.client.Wake()
}

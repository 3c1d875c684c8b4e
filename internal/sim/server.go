package sim

import (
	"net/netip"
	"slices"
	"strconv"
	"syscall"
	"time"

	"nuthatch/internal/topology"
)

// preloadedID and those above it name the values that servers start with.
const preloadedID = 1_000_000

// A store is the data of a server, or of all that copy or hand on each other's.
type store struct {
	values   [slots]value
	counters [slots]int
	lists    [slots][]value
}

// A server holds data and accepts links.
type server struct {
	world *world
	index int
	name  string

	*store
	group int    // its route's index, -1 before it has one, or its shard's
	shard *shard // nil in a static pool

	hasScript bool
	failed    bool          // its peers have given up on it
	isolated  bool          // it was replaced, and does not know
	deposedAt time.Duration // when the pool learnt of its successor
	removedAt time.Duration // when a reload took it out of the pool
	unsettled bool          // the proxy has had a reason other than a fault to close connections to it

	// Its addresses are 10.index.generation.host. Host 1 is the server, and those
	// above it are dead. It listens in the generations from oldest to newest.
	hosts          []byte
	oldest, newest byte
	outages        int
	links          []*link

	// troubled is set by the first fault that may cost a request its reply.
	troubled bool
}

func newServer(w *world, index int) *server {
	s := &server{world: w, index: index, group: index, name: "server" + strconv.Itoa(index), store: new(store), hosts: []byte{1}}
	for w.layout == static && len(s.hosts) < 3 && w.strikes(deadAddress, s.name) {
		s.hosts = slices.Insert(s.hosts, w.between(0, len(s.hosts)), byte(len(s.hosts)+1))
	}
	for slot := range s.values {
		if w.percent(70) {
			s.values[slot] = w.newValue(preloadedID+index*slots+slot, 1)
		}
	}
	return s
}

func (s *server) trouble() { s.troubled = true }

func (s *server) exists(slot int) int {
	if s.values[slot].hit() {
		return 1
	}
	return 0
}

func (s *server) remove(slot int) int {
	count := s.exists(slot)
	s.values[slot] = value{}
	return count
}

// increment starts each slot's counter far from the others, so that a number
// is the reply to one request only.
func (s *server) increment(slot int) int {
	s.counters[slot]++
	return (s.index*slots+slot)*10_000 + s.counters[slot]
}

func (s *server) addresses() (ips []netip.Addr) {
	for _, host := range s.hosts {
		ips = append(ips, netip.AddrFrom4([4]byte{10, byte(s.index), s.newest, host}))
	}
	return ips
}

func (w *world) serverAt(addr topology.Addr) *server { return w.servers[addr.IP.Addr().As4()[1]] }

func (s *server) listensOn(addr topology.Addr) bool {
	ip := addr.IP.Addr().As4()
	return s.outages == 0 && ip[2] >= s.oldest && ip[3] == 1
}

// dialled decides how a dial ends. It returns an error if that is known at once.
func (s *server) dialled(sock *socket, addr topology.Addr) error {
	w := s.world
	if w.trace != nil {
		w.note(sock.name, "dials "+addr.String(), nil)
	}
	delay := w.delay(latency)
	switch {
	case w.strikes(noDescriptor, sock.name):
		s.trouble()
		return syscall.EMFILE
	case w.strikes(silentDial, sock.name):
		s.trouble()
		sock.err, delay = syscall.ETIMEDOUT, 3*time.Second
	case w.strikes(refusedDial, sock.name):
		s.trouble()
		sock.err = syscall.ECONNREFUSED
	case !s.listensOn(addr):
		sock.err = syscall.ECONNREFUSED
	default:
		s.links = append(s.links, newLink(s, sock))
	}
	sock.dialing = true
	w.after(delay, func() {
		sock.dialEnded = true
		sock.notify()
	})
	return nil
}

// planFaults schedules what happens to the server as a whole.
func (s *server) planFaults() {
	w := s.world
	if w.strikes(serverOutage, s.name) {
		for range w.between(1, 3) {
			w.after(w.delay(2*w.span), s.crash)
		}
	}
	if w.layout != static {
		return // its address is no name
	}
	if w.strikes(addressChange, s.name) {
		w.after(w.delay(2*w.span), func() {
			s.newest++
			s.unsettled = true
			w.monitor.resolve(s)
		})
	}
	if w.strikes(serverMove, s.name) {
		w.after(w.delay(2*w.span), s.move)
	}
}

func (s *server) crash() {
	s.dropLinks()
	s.outages++
	s.world.after(s.world.delay(2*time.Second), func() { s.outages-- })
}

// move leaves the old addresses before the name has the new ones.
func (s *server) move() {
	s.dropLinks()
	s.newest++
	s.oldest = s.newest
	s.world.after(s.world.delay(time.Second), func() { s.world.monitor.resolve(s) })
}

func (s *server) dropLinks() {
	s.world.note(s.name, "drops its connections", nil)
	s.trouble()
	for _, l := range s.links {
		l.abort()
	}
	s.links = nil
}

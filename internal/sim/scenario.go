package sim

import (
	"fmt"
	"slices"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/placement"
)

// A load is the kind of traffic in a run. The heavy ones cost milliseconds, so
// they are rare.
type load string

const (
	chatter load = "chatter" // a little of everything
	flood   load = "flood"   // pipelines longer than a client's window
	upload  load = "upload"  // more values than the budget holds, into slow servers; nothing may be shed
	crush   load = "crush"   // the same with values near the limit, so that shedding is fair
	hoard   load = "hoard"   // more replies than the budget holds
)

const (
	password = "sesame"
	slots    = 12

	// plentyExclusive is an exclusive_connections that no run reaches.
	plentyExclusive = 1024
)

// A feature is a family of Redis commands that a run may add to the plain ones.
type feature uint8

const (
	dialects feature = 1 << iota
	transactions
	blocking
	scripts
	messages
	caching

	featureCount = iota
	allFeatures  = 1<<featureCount - 1
)

// A layout is how a pool's servers relate to each other.
type layout uint8

const (
	static layout = iota
	cluster
	sentinel
)

// A scenario is what a seed decides before the run begins.
type scenario struct {
	load     load
	dialect  *dialect
	features feature
	layout   layout
	pool     *config.Pool // the one in force
	workers  int
	budget   int64

	clients    int
	requests   int // the most of one client
	valueBytes int // the largest
	pipeBytes  int // what a socket takes before its peer reads

	span    time.Duration // within which clients arrive and most timed faults begin
	drain   bool
	faulty  bool
	chances []int // by event, in percent

	first   *config.Pool
	reloads []*config.Pool
	dropped []config.Server // lines that a reload has removed, and a later one may restore
	hosts   int             // the servers that a static pool's configurations name, all told
}

func newScenario(d dice) scenario {
	s := scenario{
		load:       chatter,
		dialect:    oneOf(d, redisDialect, redisDialect, memcachedDialect),
		workers:    d.between(1, 3),
		budget:     oneOf[int64](d, 1<<20, 4<<20, 64<<20, 64<<20),
		clients:    d.between(1, 6),
		requests:   oneOf(d, 4, 16, 40),
		valueBytes: oneOf(d, 16, 16, 300, 300, 6000),
		pipeBytes:  oneOf(d, 256, 4<<10, 64<<10),
		span:       oneOf(d, time.Millisecond, 20*time.Millisecond, time.Second),
		drain:      d.percent(10),
	}
	if d.percent(8) {
		s.makeHeavy(d)
	} else if s.dialect == redisDialect && d.percent(80) {
		s.features = feature(d.IntN(allFeatures+1)&d.IntN(allFeatures+1)) | 1<<d.IntN(featureCount)
		s.layout = oneOf(d, static, static, static, cluster, cluster, sentinel)
	}
	s.faulty = d.percent(75)
	s.chooseChances(d)
	s.pool = s.newPool(d)
	if s.first = s.pool; d.percent(40) {
		s.planReloads(d, d.between(1, 4))
	}
	return s
}

func (s *scenario) makeHeavy(d dice) {
	s.load = oneOf(d, flood, upload, crush, hoard, hoard)
	s.pipeBytes, s.span = oneOf(d, 16<<10, 64<<10), 20*time.Millisecond
	switch s.load {
	case flood:
		s.budget, s.clients, s.requests, s.valueBytes = 1<<20, d.between(1, 2), 1500, oneOf(d, 16, 400)
		s.pipeBytes = 4 << 10
	case upload:
		s.budget, s.clients, s.requests, s.valueBytes = 2<<20, d.between(4, 6), 32, 100<<10
	case crush:
		s.budget, s.clients, s.requests, s.valueBytes = 512<<10, d.between(3, 10), 4, 240<<10
	default:
		s.budget, s.clients, s.requests, s.valueBytes = 512<<10, d.between(1, 4), 30, oneOf(d, 20<<10, 90<<10, 160<<10)
	}
}

// chooseChances turns on only some of the faults, since with all of them at once
// few requests would get far enough to meet the subtler ones.
func (s *scenario) chooseChances(d dice) {
	s.chances = make([]int, len(events))
	share := oneOf(d, 10, 25, 60)
	for e, info := range events {
		if (info.kind == quirk && d.percent(60)) || (info.kind == fault && s.faulty && d.percent(share)) {
			s.chances[e] = d.between(1, info.percent)
		}
	}
}

func (s *scenario) newPool(d dice) *config.Pool {
	p := &config.Pool{
		Name:  "sim",
		Redis: s.dialect == redisDialect,
		Placement: placement.Rule{
			Tag: "{}",
			// A ketama ring takes longer to build than a small run takes in all.
			Distribution: oneOf(d, placement.Ketama, placement.Random, placement.Modula, placement.Modula, placement.Modula, placement.Modula),
		},
		Preconnect:         d.percent(30),
		MaxClients:         oneOf(d, 0, 0, 0, 0, 1, 3),
		ServerConnections:  oneOf(d, 1, 1, 2, 3),
		AutoEjectHosts:     d.percent(40),
		ServerFailureLimit: d.between(1, 3),
		ServerRetryTimeout: oneOf(d, 0, 10*time.Millisecond, time.Second),
		PartialReads:       d.percent(30),
	}
	s.chooseTimeout(d, p)
	if p.Redis {
		p.RedisAuth = oneOf[config.Secret](d, "", "", password)
		p.RedisDB, p.RedisDBStrict = oneOf(d, 0, 0, 5), d.percent(50)
	}
	for range d.between(1, 5) {
		name := s.newHost()
		p.Servers = append(p.Servers, config.Server{Name: name, Host: name, Port: 1, Weight: uint32(d.between(1, 2))})
	}
	if s.features != 0 {
		s.addFeatures(d, p)
	}
	return p
}

// chooseTimeout sets a limit that a server without a fault always meets, or none.
func (s *scenario) chooseTimeout(d dice, p *config.Pool) {
	p.Timeout, p.SilenceLimit = 0, 0
	switch limit := d.IntN(3); {
	case limit == 0 && s.faulty && s.load == chatter:
		p.Timeout = oneOf(d, 200*time.Millisecond, 1500*time.Millisecond)
		if s.layout != static {
			p.Timeout = 1500 * time.Millisecond // a migration takes its time, and is no fault
		}
	case limit == 0:
		p.Timeout = 4 * time.Second
	case limit == 1:
		p.SilenceLimit = 2 * time.Second
	}
}

func (s *scenario) addFeatures(d dice, p *config.Pool) {
	p.Placement.Distribution = placement.Modula
	p.TransactionsPerShard, p.ExclusiveConnections = d.percent(50), oneOf(d, 2, plentyExclusive, plentyExclusive, plentyExclusive)
	if s.layout == static {
		return
	}
	p.AutoEjectHosts, p.RedisDBStrict = false, true
	p.ReadFrom = oneOf(d, config.ReadMaster, config.ReadMaster, config.ReadPreferReplica, config.ReadReplica)
	p.Servers = nil
	for i := range d.between(2, 3) {
		p.Servers = append(p.Servers, config.Server{Name: fmt.Sprint("shard", i), Host: nodeHost(i), Port: 1, Weight: 1})
	}
	if s.layout == cluster {
		p.Cluster, p.RedisDB, p.Placement = true, 0, placement.Rule{}
	} else {
		p.Sentinels = []config.Server{{Host: "10.255.0.1", Port: 1}}
	}
}

// patience is how long the proxy waits for a silent server; 0 means for ever.
func patience(p *config.Pool) time.Duration { return max(p.Timeout, p.SilenceLimit) }

// mayTimeOut reports whether the proxy has a limit at any time.
func (s *scenario) mayTimeOut() bool {
	return patience(s.first) > 0 || slices.ContainsFunc(s.reloads, func(p *config.Pool) bool { return patience(p) > 0 })
}

// mustTimeOut reports whether the proxy has a limit once every reload is done.
func (s *scenario) mustTimeOut() bool {
	if len(s.reloads) > 0 {
		return patience(s.reloads[len(s.reloads)-1]) > 0
	}
	return patience(s.pool) > 0
}

func describe(p *config.Pool) string { return fmt.Sprintf("pool %+v", *p) }

func (s *scenario) String() string {
	return fmt.Sprintf("%s, features %06b, %d workers, budget %d, %d clients, drain %t, %s",
		s.load, s.features, s.workers, s.budget, s.clients, s.drain, describe(s.pool))
}

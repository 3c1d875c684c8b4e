package admin

import (
	"slices"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/explain"
	"nuthatch/internal/insight"
)

const (
	shownKeys = 8
	shownSlow = 8
)

// A poolBrief is what the list of pools shows.
type poolBrief struct {
	Name  string `json:"name"`
	Level level  `json:"level"`
	Up    int    `json:"up"`
	Total int    `json:"total"`
	pulse
}

// A poolView is one pool over the last few seconds. Rates are per second, times
// are seconds, and all text is printable.
type poolView struct {
	poolBrief
	Protocol string       `json:"protocol"`
	Mode     string       `json:"mode"`
	Address  string       `json:"address"`
	Clients  int64        `json:"clients"`
	Hits     float64      `json:"hits"`
	Misses   float64      `json:"misses"`
	Reason   string       `json:"reason"` // for most errors
	Servers  []serverView `json:"servers"`
	Hot      []hotView    `json:"hot"`
	Big      []bigView    `json:"big"`
	Slow     []slowView   `json:"slow"`

	id int
}

type serverView struct {
	Name     string  `json:"name"`
	Address  string  `json:"address"`
	Replica  bool    `json:"replica"`
	State    string  `json:"state"` // judgePool replaces "up" with what is wrong
	Level    level   `json:"level"`
	Requests float64 `json:"requests"`
	Failed   float64 `json:"failed"`
	Share    float64 `json:"share"` // of the requests for all servers
	Fair     float64 `json:"fair"`  // the share that its weight or slots would give it
	P99      float64 `json:"p99"`
	Queued   int64   `json:"queued"`

	cause   string // of being down
	downFor time.Duration
	ended   float64 // requests answered or failed
	stalled bool
}

type hotView struct {
	Key    keyView `json:"key"`
	Server string  `json:"server"`
	Rate   float64 `json:"rate"`
	Share  float64 `json:"share"` // of the keys that requests name
	Level  level   `json:"level"`
}

type bigView struct {
	Key     keyView `json:"key"`
	Server  string  `json:"server"`
	Command string  `json:"command"`
	Bytes   int     `json:"bytes"`
	Ago     float64 `json:"ago"`
	Level   level   `json:"level"`
}

type slowView struct {
	Key     keyView `json:"key"`
	Server  string  `json:"server"`
	Command string  `json:"command"`
	Client  string  `json:"client"`
	Took    float64 `json:"took"`
	More    int     `json:"more"` // slow requests that overlapped it on that server
	Ago     float64 `json:"ago"`
}

func viewPool(v interval, now time.Duration) *poolView {
	p, cfg := v.after, v.after.Table.Config
	view := &poolView{
		poolBrief: poolBrief{Name: label(cfg.Name), pulse: v.pulse()},
		Protocol:  protocolOf(cfg), Mode: modeOf(cfg), Address: explain.Printable(p.Address), Clients: p.Counters.ClientConnections,
		Hits:   v.rate(v.before.Counters.Hits, p.Counters.Hits),
		Misses: v.rate(v.before.Counters.Misses, p.Counters.Misses),
		Reason: v.commonestError().String(),
		Slow:   viewSlow(p.Slow, now),
		id:     p.ID,
	}
	view.addServers(v, now)
	view.addKeys(p, now)
	return view
}

func (view *poolView) addServers(v interval, now time.Duration) {
	fair, total := fairShares(v.after.Table), 0.0
	view.Servers = []serverView{}
	for _, m := range members(v.after.Table) {
		s := viewServer(v, m, now)
		s.Fair = fair[m.index]
		view.Servers = append(view.Servers, s)
		view.Up += int(oneIf(m.state == stateUp))
		total += s.Requests
	}
	view.Total = len(view.Servers)
	for i := range view.Servers {
		view.Servers[i].Share = ratio(view.Servers[i].Requests, total)
	}
}

func viewServer(v interval, m member, now time.Duration) serverView {
	before, after := v.before.counters(m.index), v.after.counters(m.index)
	s := serverView{
		Name: m.label, Address: m.address(), Replica: m.Replica, State: m.state,
		Requests: v.rate(before.Requests, after.Requests),
		Failed:   v.rate(before.Failed, after.Failed),
		P99:      quantile(v.latency(m.index), 0.99),
		Queued:   after.InQueue + after.OutQueue,
		cause:    explain.Printable(m.Trouble()), downFor: now - m.DownAt,
	}
	s.Requests = max(s.Requests, s.Failed) // those for a server that is down are never queued
	s.ended = s.Failed + v.rate(before.Responses, after.Responses)
	// Each exclusive connection may hold a blocking command, which is meant to wait.
	waiting := min(s.Queued, before.InQueue+before.OutQueue) - int64(m.Exclusive.Load())
	s.stalled = waiting > 0 && after.Responses == before.Responses && v.seconds >= recordEvery.Seconds()
	return s
}

func (view *poolView) addKeys(p *Pool, now time.Duration) {
	view.Hot, view.Big = []hotView{}, []bigView{}
	server := func(index int) string { return label(p.Table.Routes[index].Name) }

	// A request may name many keys, so the total is the greatest of three lower bounds.
	hot, sampled := p.Keys.Hot(1<<10), 0.0
	for _, h := range hot {
		sampled += h.PerSecond
	}
	total := max(view.Requests, view.Hits+view.Misses, sampled)
	for _, h := range hot[:min(len(hot), shownKeys)] {
		view.Hot = append(view.Hot, hotView{Key: viewKey(&h.Key), Server: server(h.Server), Rate: h.PerSecond, Share: ratio(h.PerSecond, total)})
	}
	for _, b := range p.Keys.Big(shownKeys) {
		view.Big = append(view.Big, bigView{Key: viewKey(&b.Key), Server: server(b.Server), Command: b.Command, Bytes: b.Bytes, Ago: (now - b.At).Seconds()})
	}
}

// viewSlow shows each hold-up once. One slow command delays all that are queued
// behind it, and the one that waited longest, or came first, is the likely cause.
func viewSlow(newestFirst []insight.SlowEntry, now time.Duration) []slowView {
	type holdUp struct {
		worst *insight.SlowEntry
		more  int
	}
	var holdUps []holdUp
	for i := range newestFirst {
		e := &newestFirst[i]
		at := slices.IndexFunc(holdUps, func(h holdUp) bool { return h.worst.Server == e.Server && e.At > h.worst.At-h.worst.Took })
		if at < 0 {
			holdUps = append(holdUps, holdUp{worst: e})
		} else if holdUps[at].more++; e.Took >= holdUps[at].worst.Took {
			holdUps[at].worst = e
		}
	}
	views := []slowView{}
	for _, h := range holdUps[:min(len(holdUps), shownSlow)] {
		e := h.worst
		view := slowView{Key: viewKey(&e.Key), Server: label(e.Server), Command: e.Command, Took: e.Took.Seconds(), Ago: (now - e.At).Seconds(), More: h.more}
		if e.Client.IsValid() {
			view.Client = e.Client.String()
		}
		views = append(views, view)
	}
	return views
}

func protocolOf(cfg *config.Pool) string {
	if cfg.Redis {
		return "redis"
	}
	return "memcached"
}

func modeOf(cfg *config.Pool) string {
	switch {
	case cfg.Cluster:
		return "cluster"
	case cfg.HasSentinels():
		return "sentinel"
	}
	return "static"
}

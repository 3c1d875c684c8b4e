package admin

import (
	"fmt"
	"slices"
	"time"
)

// What counts as trouble. docs/monitoring.md lists these.
const (
	failingShare = 0.01 // of a server's requests
	errorShare   = 0.05 // of a pool's
	minErrorRate = 1

	slowAlone   = 0.250 // p99, in seconds
	slowAtLeast = 0.020 // and slowFactor times that of the other servers
	slowFactor  = 5

	minBusyRate = 100 // below it, skew harms nobody
	hotShare    = 0.2
	busyFactor  = 2 // times its fair share

	bigBytes   = 1 << 20
	bigSeconds = 60

	fullShare = 0.8 // of the memory budget
)

type level int

const (
	levelWarning  level = iota + 1 // zero is all well
	levelCritical                  // requests fail
)

// A finding is one thing that is wrong, worded as "Kind Subject Problem".
type finding struct {
	Level   level  `json:"level"`
	Pool    string `json:"pool"`
	Kind    string `json:"kind"`    // such as "Shard"
	Subject string `json:"subject"` // its name, if it has one
	Problem string `json:"problem"` // such as "is down"
	Detail  string `json:"detail"`

	affected float64 // requests a second, which orders the findings of one level
}

func judgeProcess(now *Snapshot, draining bool) []finding {
	found := []finding{}
	add := func(kind, problem, detail string) {
		found = append(found, finding{Level: levelWarning, Kind: kind, Problem: problem, Detail: detail})
	}
	if draining {
		add("The proxy", "is stopping", "It takes no new clients, and is answering what it has received.")
	}
	if used := ratio(float64(now.MemoryUsed), float64(now.MemoryLimit)); used >= fullShare {
		add("Memory", "is nearly full", fmt.Sprintf("Buffers hold %s of --max-memory. At the limit, the largest clients are closed.", percent(used)))
	}
	if now.Reloads.LastFailed {
		add("The last reload", "failed", "The earlier configuration is still in use. The log says why.")
	}
	if now.FailedUpgrades > 0 {
		add("The last upgrade", "failed", "The earlier program is still running. The log says why.")
	}
	return found
}

// A judge collects the findings about one pool, and marks their subjects in its view.
type judge struct {
	pool  *poolView
	found []finding
}

func judgePool(pool *poolView) []finding {
	j := judge{pool: pool}
	if pool.Up == 0 {
		j.add(finding{Level: levelCritical, Kind: "Pool", Subject: pool.Name, Problem: "has no working server",
			Detail: "Every request that needs one fails.", affected: pool.Requests + pool.Errors + 1})
	}
	for i := range pool.Servers {
		j.checkHealth(&pool.Servers[i])
	}
	j.checkErrors()
	j.checkKeys()
	j.checkBalance()
	return j.found
}

func (j *judge) add(f finding) {
	f.Pool = j.pool.Name
	j.pool.Level = max(j.pool.Level, f.Level)
	j.found = append(j.found, f)
}

func (j *judge) blame(s *serverView, gravity level, state, detail string, args ...any) {
	s.Level, s.State = gravity, state
	kind := "Shard"
	if s.Replica {
		kind = "Replica"
	}
	j.add(finding{Level: gravity, Kind: kind, Subject: s.Name, Problem: "is " + state, Detail: fmt.Sprintf(detail, args...), affected: s.Requests})
}

func (j *judge) checkHealth(s *serverView) {
	outage := levelCritical
	if s.Fair == 0 { // a replica, or a master without keys
		outage = levelWarning
	}
	downFor := s.downFor.Round(time.Second)
	switch usual := j.usualP99(s); {
	case s.State == stateEjected:
		j.blame(s, levelWarning, s.State, "%s, %v ago. Its keys have moved to the other shards.", s.cause, downFor)
	case s.State == stateUnresolved:
		j.blame(s, outage, s.State, "Its host name has no address.")
	case s.State == stateDown && outage == levelWarning:
		j.blame(s, outage, s.State, "%s at %s, for %v.", s.cause, s.Address, downFor)
	case s.State == stateDown:
		j.blame(s, outage, s.State, "%s at %s, for %v. Requests for about %s of the keys fail.", s.cause, s.Address, downFor, percent(s.Fair))
	case s.stalled:
		j.blame(s, levelCritical, "stalled", "%s has answered nothing for seconds. Requests waiting: %d.", s.Address, s.Queued)
	case ratio(s.Failed, s.ended) >= failingShare:
		j.blame(s, levelCritical, "failing", "%s of its requests get no reply from %s.", percent(s.Failed/s.ended), s.Address)
	case usual > 0 && s.P99 >= max(slowAtLeast, slowFactor*usual):
		j.blame(s, levelWarning, "slow", "Its p99 latency is %s, against %s on the other servers.", seconds(s.P99), seconds(usual))
	case s.P99 >= slowAlone:
		j.blame(s, levelWarning, "slow", "Its p99 latency is %s.", seconds(s.P99))
	}
}

// usualP99 is the median over the other servers that have traffic, or 0.
func (j *judge) usualP99(but *serverView) float64 {
	if but.P99 < slowAtLeast {
		return 0 // not worth a sort
	}
	var others []float64
	for i := range j.pool.Servers {
		if s := &j.pool.Servers[i]; s != but && s.P99 > 0 {
			others = append(others, s.P99)
		}
	}
	if len(others) == 0 {
		return 0
	}
	slices.Sort(others)
	return others[(len(others)-1)/2]
}

// checkErrors reports the errors that no server's trouble explains.
func (j *judge) checkErrors() {
	p := j.pool
	if p.Level == levelCritical || p.Errors < max(minErrorRate, errorShare*p.Requests) {
		return
	}
	j.add(finding{Level: levelWarning, Kind: "Pool", Subject: p.Name, Problem: "is returning errors", affected: p.Errors,
		Detail: fmt.Sprintf("%.0f a second, of %.0f requests. The commonest reason is %q.", p.Errors, p.Requests, p.Reason)})
}

func (j *judge) checkKeys() {
	for i := range j.pool.Hot {
		if h := &j.pool.Hot[i]; h.Rate >= minBusyRate && h.Share >= hotShare {
			h.Level = levelWarning
			j.add(finding{Level: h.Level, Kind: "Key", Subject: h.Key.Text, Problem: "is hot", affected: h.Rate,
				Detail: fmt.Sprintf("It takes %s of the pool's traffic, %.0f requests a second, on %s.", percent(h.Share), h.Rate, h.Server)})
		}
	}
	for i := range j.pool.Big {
		if b := &j.pool.Big[i]; b.Bytes >= bigBytes && b.Ago < bigSeconds {
			b.Level = levelWarning
			j.add(finding{Level: b.Level, Kind: "Key", Subject: b.Key.Text, Problem: "is big",
				Detail: fmt.Sprintf("One %s moved %.1f MiB, and other requests for %s waited behind it.", b.Command, float64(b.Bytes)/(1<<20), b.Server)})
		}
	}
}

// checkBalance speaks only when nothing else is wrong, because a hot key or a
// lost shard skews the shares too, and is the better explanation.
func (j *judge) checkBalance() {
	if j.pool.Level != 0 {
		return
	}
	for i := range j.pool.Servers {
		if s := &j.pool.Servers[i]; s.Requests >= minBusyRate && s.Fair > 0 && s.Share >= busyFactor*s.Fair {
			j.blame(s, levelWarning, "busy", "It gets %s of the requests, where its share is %s. No single key explains it; a hash tag might.", percent(s.Share), percent(s.Fair))
		}
	}
}

func percent(share float64) string {
	if share < 0.01 {
		return fmt.Sprintf("%.1g%%", 100*share)
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}

func seconds(s float64) string {
	switch {
	case s < 0.01:
		return fmt.Sprintf("%.2g ms", 1000*s)
	case s < 1:
		return fmt.Sprintf("%.0f ms", 1000*s)
	}
	return fmt.Sprintf("%.1f s", s)
}

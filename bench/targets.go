package main

import (
	"fmt"
	"strings"
)

// A target is a limit on the ratio of the candidate's figure to another contender's
// or, against nobody, on the figure itself. The median must be no worse than it.
type target struct {
	metric         metric
	against        role
	limit          float64
	engine         string // empty for every engine
	withinInterval bool   // it is enough that the interval reaches the limit
}

// The results of a verdict.
const (
	met         = "met"
	missed      = "MISSED"
	notMeasured = "not measured"
)

// A verdict is one target applied to one line.
type verdict struct{ result, text string }

func metOrMissed(ok bool) string {
	if ok {
		return met
	}
	return missed
}

// rivals returns the lines with that role which l can be compared with, measured or not.
func (out outcome) rivals(l *line, r role) (list []*line) {
	for _, other := range out.lines {
		isPeer := other.engine == ""
		if other != l && (other.role == r || r == betterPeer && isPeer) && (isPeer || other.engine == l.engine) {
			list = append(list, other)
		}
	}
	return list
}

// compare returns l's worst ratio to a rival with that role, and the rival. That is nil
// unless all of them were measured, so that one peer's failure cannot make the other the better.
func (out outcome) compare(l *line, m metric, r role) (worst estimate, rival *line) {
	for _, other := range out.rivals(l, r) {
		if !l.measured() || !other.measured() {
			return estimate{}, nil
		}
		if e := l.ratio(m, other); rival == nil || m.worse(e.median, worst.median) {
			worst, rival = e, other
		}
	}
	return worst, rival
}

// roleName names r in a comparison.
func (r row) roleName(who role) string {
	return map[role]string{
		control: r.control, baseline: "baseline", floor: "the floor",
		nutcracker: "nutcracker", predixy: "predixy", betterPeer: "the better peer",
	}[who]
}

func (out outcome) judge(l *line, goal target) verdict {
	subject, bound := metricNames[goal.metric], "at most"
	if goal.metric == rateMetric {
		bound = "at least"
	}
	wanted := fmt.Sprintf("target %s %g", bound, goal.limit)
	if goal.withinInterval {
		wanted += ", within the interval"
	}
	got, rival := out.compare(l, goal.metric, goal.against)
	switch {
	case rival != nil:
		subject += " against " + out.roleName(rival.role)
	case goal.against != nobody:
		return verdict{notMeasured, fmt.Sprintf("%s against %s; %s", subject, out.roleName(goal.against), wanted)}
	case l.measured():
		got = estimateOf(l.values(goal.metric))
	default:
		return verdict{notMeasured, subject + "; " + wanted}
	}
	text := fmt.Sprintf("%s %v; %s", subject, got, wanted)
	best, worst := got.ends(goal.metric)
	reaches := !goal.metric.worse(best, goal.limit)
	if goal.withinInterval {
		return verdict{metOrMissed(reaches), text}
	}
	if reaches && goal.metric.worse(worst, goal.limit) {
		text += ", which is inside the interval"
	}
	return verdict{metOrMissed(!goal.metric.worse(got.median, goal.limit)), text}
}

func (out outcome) verdicts() (list []verdict) {
	for _, l := range out.lines {
		for _, goal := range out.targets {
			if l.role == candidate && (goal.engine == "" || goal.engine == l.engine) {
				v := out.judge(l, goal)
				list = append(list, verdict{v.result, l.engine + ": " + v.text})
			}
		}
	}
	return list
}

// tally counts the verdicts, and lists each target that was not met.
func tally(outcomes []outcome) string {
	counts, lists := map[string]int{}, map[string]string{}
	for _, out := range outcomes {
		for _, v := range out.verdicts() {
			counts[v.result]++
			lists[v.result] += fmt.Sprintf("  %s: %s: %s\n", v.result, out.name, v.text)
		}
	}
	summary := fmt.Sprintf("Targets: %d met, %d missed, %d not measured.\n", counts[met], counts[missed], counts[notMeasured])
	return strings.TrimSpace(summary + lists[missed] + lists[notMeasured])
}

package main

import (
	"fmt"
	"strings"
)

// A verdict is one target applied to one line.
type verdict struct {
	met  bool
	text string
}

func metOrMissed(met bool) string {
	if met {
		return "met"
	}
	return "MISSED"
}

// find returns the measured line with that role and engine, or nil.
func (out outcome) find(r role, engine string) *line {
	for _, l := range out.lines {
		if l.role == r && l.engine == engine && l.measured() {
			return l
		}
	}
	return nil
}

func (out outcome) nutcracker() *line {
	if l := out.find(peer, ""); l != nil && l.name == nutcrackerName {
		return l
	}
	return nil
}

// bestPeer returns nil if no peer was measured.
func (out outcome) bestPeer(m metric) (best *line) {
	for _, l := range out.lines {
		if l.role == peer && l.measured() && (best == nil || l.advantage(m, best) > 1) {
			best = l
		}
	}
	return best
}

// verdicts judges l by every target whose other side was asked for. A target
// is not met by the other side's failure.
func (out outcome) verdicts(l *line) (list []verdict) {
	if l.role != candidate {
		return nil
	}
	for _, other := range out.lines {
		if !other.measured() && (other == l || other.role == peer || other.role == control && other.engine == l.engine) {
			list = append(list, verdict{false, other.name + " could not be measured"})
		}
	}
	if !l.measured() {
		return list
	}
	if want, base := out.ratios[l.engine], out.nutcracker(); want > 0 && base != nil {
		got := l.advantage(cpuMetric, base)
		list = append(list, verdict{got >= want, fmt.Sprintf("%.2f× less CPU than nutcracker (target %g×)", got, want)})
	}
	for _, m := range out.againstPeers {
		if best := out.bestPeer(m); best != nil {
			got := l.advantage(m, best)
			met := got > 1 || got == 1 && m != cpuMetric
			list = append(list, verdict{met, fmt.Sprintf("%s %+.1f%% against %s", metricNames[m], l.extraPercent(m, best), best.name)})
		}
	}
	if without := out.find(control, l.engine); without != nil && out.overheadMax > 0 {
		got := l.extraPercent(cpuMetric, without)
		list = append(list, verdict{got < out.overheadMax, fmt.Sprintf("CPU %+.1f%% against %s (target under %g%%)", got, out.control, out.overheadMax)})
	}
	return list
}

// tally counts the targets and lists each one missed, as Markdown.
func tally(outcomes []outcome) string {
	var misses strings.Builder
	met, all := 0, 0
	for _, out := range outcomes {
		for _, l := range out.lines {
			for _, v := range out.verdicts(l) {
				if all++; v.met {
					met++
				} else {
					fmt.Fprintf(&misses, "- %s, %s: %s\n", out.name, l.engine, v.text)
				}
			}
		}
	}
	if met == all {
		return fmt.Sprintf("Targets met: %d of %d.\n", met, all)
	}
	return fmt.Sprintf("Targets met: %d of %d. Missed:\n\n%s", met, all, &misses)
}

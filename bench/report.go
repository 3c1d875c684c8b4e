package main

import (
	"fmt"
	"strings"
)

// report is what the tool prints for a row: medians, then ratios, then verdicts.
func (out outcome) report() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s (%s, %d rounds)\n%s", out.name, out.layout, out.rounds(), out.medians().text())
	if ratios := out.ratios(); len(ratios) > 1 {
		b.WriteString("\n" + ratios.text())
	}
	b.WriteString("\n")
	for _, v := range out.verdicts() {
		fmt.Fprintf(&b, "  %s: %s\n", v.result, v.text)
	}
	if out.disturbed {
		b.WriteString("  The virtual machine's host took over 3% of the CPUs' time during this row.\n")
	}
	return b.String()
}

func (out outcome) rounds() (n int) {
	for _, l := range out.lines {
		n = max(n, len(l.samples))
	}
	return n
}

// compared returns the metrics that are worth comparing in r. Latency needs a proxy that has
// a core to itself, and throughput a closed loop.
func (r row) compared() []metric {
	switch {
	case r.probe != nil:
		return r.figures.metrics
	case r.layout == ownCore:
		return []metric{cpuMetric, serverCPUMetric, p50Metric, p99Metric}
	default:
		return []metric{cpuMetric, serverCPUMetric, rateMetric}
	}
}

func heading(first string, metrics []metric) []string {
	cells := []string{first}
	for _, m := range metrics {
		cells = append(cells, metricNames[m])
	}
	return cells
}

func (out outcome) medians() table {
	metrics := out.compared()
	if out.probe == nil {
		metrics = append(metrics, coresMetric)
	}
	t := table{heading("median", metrics)}
	for _, l := range out.lines {
		if !l.measured() {
			t = append(t, []string{l.name, l.absence()})
			continue
		}
		cells := []string{l.name}
		for _, m := range metrics {
			cells = append(cells, number(l.median(m)))
		}
		t = append(t, cells)
	}
	return t
}

// ratios is empty for a probe, whose figures can be zero.
func (out outcome) ratios() table {
	t := table{heading("ratio", out.compared())}
	for _, l := range out.lines {
		if l.role != candidate || !l.measured() || out.probe != nil {
			continue
		}
		for _, r := range []role{baseline, control, floor, nutcracker, predixy} {
			cells := []string{l.engine + " / " + out.roleName(r)}
			for _, m := range out.compared() {
				if e, rival := out.compare(l, m, r); rival != nil {
					cells = append(cells, e.String())
				}
			}
			if len(cells) > 1 {
				t = append(t, cells)
			}
		}
	}
	return t
}

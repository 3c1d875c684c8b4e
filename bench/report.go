package main

import (
	"fmt"
	"strings"
)

func speedMethod(o options) string {
	return fmt.Sprintf("Medians of %d interleaved runs of %v or twice that, and on two cores of four times as many, half as long.\n"+
		"In brackets the spread, (max-min)/median. "+
		"Own-core rows: %d worker(s), and a fixed rate of %d requests a second.", o.runs, o.length, o.workers, o.rate)
}

// table leaves out latency where the proxy shares its CPU, since that would time the scheduler.
func (out outcome) table() table {
	heading, metrics := []string{"", "CPU µs/request", "requests/s"}, []metric{cpuMetric, rateMetric}
	if out.layout == ownCore {
		heading, metrics = append(heading, "p50 µs", "p99 µs"), append(metrics, p50Metric, p99Metric)
	}
	t := table{append(heading, "less CPU than nutcracker", "targets")}
	for _, l := range out.lines {
		cells := []string{l.name}
		for _, m := range metrics {
			cells = append(cells, l.cell(m))
		}
		t = append(t, append(cells, out.ratioCell(l), strings.Join(out.remarks(l), "; ")))
	}
	return t
}

func (l *line) cell(m metric) string {
	switch {
	case !l.measured():
		return "failed"
	case m != cpuMetric:
		return fmt.Sprintf("%.0f (%.0f%%)", l.median(m), l.spreadPercent(m))
	case l.role == direct:
		return ""
	default:
		return fmt.Sprintf("%.2f (%.0f%%)", l.median(m), l.spreadPercent(m))
	}
}

func (out outcome) ratioCell(l *line) string {
	base := out.nutcracker()
	if base == nil || l == base || !l.measured() || l.role == direct || l.role == control {
		return ""
	}
	return fmt.Sprintf("%.2f×", l.advantage(cpuMetric, base))
}

// remarks returns l's verdicts, and then the comparisons that have no target.
func (out outcome) remarks(l *line) (remarks []string) {
	for _, v := range out.verdicts(l) {
		remarks = append(remarks, metOrMissed(v.met)+": "+v.text)
	}
	if l.role != candidate || !l.measured() {
		return remarks
	}
	if without := out.find(control, l.engine); without != nil && out.overheadMax == 0 {
		remarks = append(remarks, fmt.Sprintf("CPU %+.1f%% against %s", l.extraPercent(cpuMetric, without), out.control))
	}
	if old := out.find(baseline, l.engine); old != nil {
		remarks = append(remarks, fmt.Sprintf("CPU %+.1f%% and throughput %+.1f%% against baseline",
			l.extraPercent(cpuMetric, old), l.extraPercent(rateMetric, old)))
	}
	return remarks
}

func speedMarkdown(outcomes []outcome) string {
	text := tally(outcomes)
	for _, out := range outcomes {
		text += fmt.Sprintf("\n### %s\n\n%s%s", out.name, out.table().markdown(), out.caveat())
	}
	return text
}

// headlineMarkdown takes rows that have the same contenders, all measured.
func headlineMarkdown(unpipelined, pipelined outcome) string {
	t := table{{"Proxy CPU per GET, against nutcracker's", "unpipelined", "pipeline 16"}}
	for i, first := range unpipelined.lines {
		cells := []string{first.name}
		for _, out := range []outcome{unpipelined, pipelined} {
			cell := fmt.Sprintf("%.2f µs", out.lines[i].median(cpuMetric))
			if ratio := out.ratioCell(out.lines[i]); ratio != "" {
				cell += " (" + ratio + " less)"
			}
			cells = append(cells, cell)
		}
		t = append(t, cells)
	}
	return t.markdown() + "\n![Proxy CPU per GET, unpipelined and pipelined](" + chartPath + ")\n"
}

package main

import (
	"fmt"
	"slices"
	"strings"
)

// speedMarkdown is the manual's table, chart and losses. It holds no target and no verdict.
func speedMarkdown(outcomes []outcome) string {
	var engines []string
	for _, l := range outcomes[0].candidates() {
		engines = append(engines, l.engine)
	}
	t := table{slices.Concat([]string{"Workload", "Layout", "Figures", "nutcracker", "predixy"}, engines, []string{"Against"})}
	for _, engine := range engines {
		t[0] = append(t[0], "Ratio, "+engine)
	}
	var disturbed []string
	for _, out := range outcomes {
		if t = append(t, out.summary()); out.disturbed {
			disturbed = append(disturbed, out.name)
		}
	}
	text := t.markdown()
	if disturbed != nil {
		text += "\nThe virtual machine's host took over 3% of the CPUs' time during: " + strings.Join(disturbed, "; ") + ".\n"
	}
	return text + "\n![Proxy CPU per GET, with no flags](benchmark.svg)\n\n### Where nuthatch loses\n\n" + losses(outcomes)
}

func (out outcome) candidates() []*line {
	return slices.DeleteFunc(slices.Clone(out.lines), func(l *line) bool { return l.role != candidate })
}

// reference is what the manual compares a row with.
func (r row) reference() role {
	switch {
	case r.floor:
		return floor
	case r.control != "":
		return control
	case r.peers:
		return nutcracker
	default:
		return nobody
	}
}

// summary is a row's line in the manual. A peer that did not take part has an empty cell.
func (out outcome) summary() []string {
	cells := []string{out.name, string(out.layout), out.figures.heading, "", ""}
	for _, l := range out.lines {
		switch l.role {
		case nutcracker:
			cells[3] = out.figureCell(l)
		case predixy:
			cells[4] = out.figureCell(l)
		case candidate:
			cells = append(cells, out.figureCell(l))
		}
	}
	cells = append(cells, out.roleName(out.reference()))
	for _, l := range out.candidates() {
		cell := ""
		if e, rival := out.compare(l, out.figures.metrics[0], out.reference()); rival != nil {
			cell = e.String()
		} else if out.reference() != nobody {
			cell = notMeasured
		}
		cells = append(cells, cell)
	}
	return cells
}

func (out outcome) figureCell(l *line) string {
	if !l.measured() {
		return l.absence()
	}
	var parts []string
	for _, m := range out.figures.metrics {
		parts = append(parts, number(l.median(m)))
	}
	return strings.Join(parts, " / ")
}

// losses lists every figure whose whole interval is on the worse side of a peer's.
func losses(outcomes []outcome) string {
	var list string
	for _, out := range outcomes {
		var parts []string
		for _, m := range out.compared() {
			for _, peer := range []role{nutcracker, predixy} {
				if ratios := out.losingRatios(m, peer); ratios != nil {
					parts = append(parts, fmt.Sprintf("%s against %s is %s", metricNames[m], out.roleName(peer), strings.Join(ratios, " and ")))
				}
			}
		}
		if parts != nil {
			list += fmt.Sprintf("- **%s:** %s.\n", out.name, strings.Join(parts, "; "))
		}
	}
	if list == "" {
		return "No figure that was measured has its whole interval on the worse side of a peer's.\n"
	}
	return "These are the ratios to a peer whose whole interval is on the worse side of 1.\n\n" + list
}

func (out outcome) losingRatios(m metric, peer role) (ratios []string) {
	for _, l := range out.candidates() {
		e, rival := out.compare(l, m, peer)
		if best, _ := e.ends(m); rival != nil && m.worse(best, 1) {
			ratios = append(ratios, number(e.median)+" on "+l.engine)
		}
	}
	return ratios
}

// headlineMarkdown takes the unpipelined and the pipelined row, which have the same contenders.
func headlineMarkdown(rows []outcome) string {
	t := table{{"CPU per GET (ratio to nutcracker)", "Proxy", "Servers", "Proxy, pipeline 16", "Servers, pipeline 16"}}
	for i, first := range rows[0].lines {
		cells := []string{first.name}
		if first.role == candidate && first.engine == "uring" {
			cells[0] = "nuthatch"
		} else if first.role == candidate {
			cells[0] = "nuthatch `--engine " + first.engine + "`"
		}
		for _, out := range rows {
			cells = append(cells, out.headlineCell(out.lines[i], cpuMetric), out.headlineCell(out.lines[i], serverCPUMetric))
		}
		t = append(t, cells)
	}
	return t.markdown() + "\n![Proxy CPU per GET, unpipelined and pipelined](" + chartPath + ")\n"
}

func (out outcome) headlineCell(l *line, m metric) string {
	if !l.measured() {
		return l.absence()
	}
	cell := number(l.median(m)) + " µs"
	if e, rival := out.compare(l, m, nutcracker); rival != nil {
		cell += " (" + number(e.median) + ")"
	}
	return cell
}

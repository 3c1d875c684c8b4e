package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

const (
	chartWidth = 720
	chartLeft  = 16
	barLeft    = 140
	longestBar = 300
	barPitch   = 26
)

// The chart paints its own background, so it is legible even where the page's theme is not the browser's.
const chartStyle = `<style>
text { font: 14px system-ui, sans-serif; fill: #1f2328 }
.heading { font-weight: 600 }
.paper { fill: #fff } .peer { fill: #8c959f } .ours { fill: #0969da }
@media (prefers-color-scheme: dark) {
  text { fill: #e6edf3 }
  .paper { fill: #0d1117 } .peer { fill: #6e7681 } .ours { fill: #4493f8 }
}
</style>
`

// chart draws CPU per request as SVG: a panel of bars for each row, on a scale of its own.
func chart(rows ...outcome) string {
	var body strings.Builder
	y := 0
	for _, out := range rows {
		y += 32
		fmt.Fprintf(&body, `<text class="heading" x="%d" y="%d">%s: proxy CPU per request (and its ratio to nutcracker)</text>`+"\n", chartLeft, y, html.EscapeString(out.name))
		most := 0.0
		lines := slices.DeleteFunc(slices.Clone(out.lines), func(l *line) bool { return !l.measured() })
		for _, l := range lines {
			most = max(most, l.median(cpuMetric))
		}
		for _, l := range lines {
			y += barPitch
			body.WriteString(out.bar(l, y, longestBar*l.median(cpuMetric)/most))
		}
		y += 8
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%[1]d" height="%[2]d" viewBox="0 0 %[1]d %[2]d" role="img">
<title>Proxy CPU per request</title>
%[3]s<rect class="paper" width="%[1]d" height="%[2]d" rx="6"/>
%[4]s</svg>
`, chartWidth, y+12, chartStyle, &body)
}

func (out outcome) bar(l *line, y int, width float64) string {
	class, label := "peer", out.headlineCell(l, cpuMetric)+"; servers "+number(l.median(serverCPUMetric))+" µs"
	if l.role == candidate {
		class = "ours"
	}
	return fmt.Sprintf(`<text x="%d" y="%d">%s</text><rect class="%s" x="%d" y="%d" width="%.1f" height="18" rx="2"/><text x="%.1f" y="%d">%s</text>`+"\n",
		chartLeft, y, html.EscapeString(l.name), class, barLeft, y-14, width, barLeft+width+8, y, label)
}

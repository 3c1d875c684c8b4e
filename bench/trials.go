package main

import (
	"fmt"
	"strings"

	"nuthatch/internal/testbed"
)

// A trial is one row of -limits or -failover.
type trial struct {
	name    string
	measure func(lab) []figure
}

// A lab is what a trial works with. Each has fresh processes, since a
// process's peak RSS never falls.
type lab struct {
	t          testbed.T
	binary     string
	engine     string
	floodBytes int
	runs       int
}

// A figure is a measurement that must stay under its limit.
type figure struct {
	name  string
	value float64
	limit float64
	unit  string
	note  string
}

func (f figure) met() bool { return f.value < f.limit }

func (f figure) cells() []string {
	value := strings.TrimSpace(fmt.Sprintf("%.2f %s", f.value, f.unit))
	return []string{f.name, value, fmt.Sprintf("%s: under %.4g", metOrMissed(f.met()), f.limit), f.note}
}

// runTrials prints figures as they come, and returns them all as Markdown.
func runTrials(t testbed.T, o options, method string, all []trial, engines []string) string {
	trials := selectRows(t, o, all, func(row trial) string { return row.name })
	fmt.Println(method)
	text, missed := method+"\n", 0
	for _, engine := range engines {
		results := table{{"On " + engine, "figure", "value", "target", "note"}}
		for _, row := range trials {
			var figures []figure
			err := testbed.Run(func(t testbed.T) { figures = row.measure(lab{t, o.nuthatch, engine, o.floodMiB * mib, o.runs}) })
			var lines table
			for _, f := range figures {
				if lines = append(lines, f.cells()); !f.met() {
					missed++
				}
			}
			if err != nil {
				t.Errorf("%s: %s: %v", engine, row.name, err)
				lines, missed = append(lines, []string{"", "", metOrMissed(false), "could not be measured"}), missed+1
			}
			fmt.Printf("\n%s: %s\n%s", engine, row.name, lines.text())
			for _, cells := range lines {
				results = append(results, append([]string{row.name}, cells...))
			}
		}
		text += "\n" + results.markdown()
	}
	last := fmt.Sprintf("\nTargets missed: %d.\n", missed)
	fmt.Print(last)
	return text + last
}

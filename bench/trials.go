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

func (f figure) text() string { return strings.TrimSpace(number(f.value) + " " + f.unit) }

func (f figure) cells() []string {
	return []string{f.name, f.text(), fmt.Sprintf("%s: under %.4g", metOrMissed(f.met()), f.limit), f.note}
}

// runTrials prints figures and verdicts as they come. It returns the figures
// as Markdown, with a line for each trial and a column for each engine.
func runTrials(t testbed.T, o options, method string, all []trial, engines []string) string {
	fmt.Println(method)
	results, missed := table{append([]string{"Trial", "Figures"}, engines...)}, 0
	for _, row := range selectRows(t, o, all, func(row trial) string { return row.name }) {
		cells := []string{row.name, ""}
		for _, engine := range engines {
			var figures []figure
			if err := testbed.Run(func(t testbed.T) { figures = row.measure(lab{t, o.nuthatch, engine, o.floodMiB * mib, o.runs}) }); err != nil {
				t.Errorf("%s: %s: %v", engine, row.name, err)
				fmt.Printf("\n%s: %s\n  failed\n", engine, row.name)
				cells, missed = append(cells, "failed"), missed+1
				continue
			}
			var lines table
			var names, values []string
			for _, f := range figures {
				names, values = append(names, f.name), append(values, f.text())
				if lines = append(lines, f.cells()); !f.met() {
					missed++
				}
			}
			fmt.Printf("\n%s: %s\n%s", engine, row.name, lines.text())
			cells = append(cells, strings.Join(values, " / "))
			cells[1] = strings.Join(names, " / ")
		}
		results = append(results, cells)
	}
	fmt.Printf("\nTargets missed: %d.\n", missed)
	return method + "\n\n" + results.markdown()
}

package main

import (
	"strings"
	"text/tabwriter"
)

// A table is rows of cells, the first of them the heading.
type table [][]string

func (t table) text() string {
	var b strings.Builder
	w := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	for _, cells := range t {
		_, _ = w.Write([]byte("  " + strings.Join(cells, "\t") + "\n")) // a Builder never fails
	}
	_ = w.Flush()
	return b.String()
}

func (t table) markdown() string {
	var b strings.Builder
	escape := strings.NewReplacer("|", `\|`, "\n", " ", "\r", "")
	for i, cells := range t {
		for _, cell := range cells {
			b.WriteString("| " + escape.Replace(cell) + " ")
		}
		b.WriteString("|\n")
		if i == 0 {
			b.WriteString(strings.Repeat("|---", len(cells)) + "|\n")
		}
	}
	return b.String()
}

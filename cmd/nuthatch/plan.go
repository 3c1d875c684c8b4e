package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"nuthatch/internal/config"
	"nuthatch/internal/explain"
)

const planUsage = "plan [--json] OLD.yml NEW.yml\n\n" +
	"Says what share of each pool's keys would move, and between which servers, if NEW.yml replaced\n" +
	"OLD.yml. It connects to nothing and reads no secret."

// maxMovesShown keeps a large pool readable: every pair of its servers may have a move.
const maxMovesShown = 20

func runPlan(args []string, stdout, _ io.Writer) error {
	flags := subcommandFlags(planUsage, stdout)
	asJSON := flags.Bool("json", false, "print one JSON object")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() != 2 {
		return fmt.Errorf("plan needs two files, OLD.yml and NEW.yml; found %d", flags.NArg())
	}
	before, beforeErr := config.LoadLayout(flags.Arg(0))
	after, afterErr := config.LoadLayout(flags.Arg(1))
	if err := errors.Join(beforeErr, afterErr); err != nil {
		return err
	}
	comparison := explain.Compare(before, after)
	if *asJSON {
		return json.NewEncoder(stdout).Encode(comparison)
	}
	_, err := io.WriteString(stdout, describeComparison(comparison))
	return err
}

func describeComparison(c explain.Comparison) string {
	var out strings.Builder
	for _, m := range c.Pools {
		for _, group := range append([]explain.Group{m.Group}, m.Others...) {
			fmt.Fprintf(&out, "pool %s: ", explain.Printable(m.Pool))
			describeGroup(&out, group)
		}
		for _, note := range m.Notes {
			fmt.Fprintf(&out, "  note: %s\n", note)
		}
	}
	for _, name := range c.Added {
		fmt.Fprintf(&out, "pool %s: added\n", explain.Printable(name))
	}
	for _, name := range c.Removed {
		fmt.Fprintf(&out, "pool %s: removed\n", explain.Printable(name))
	}
	return out.String()
}

func describeGroup(out io.Writer, g explain.Group) {
	method := string(g.Method)
	if g.Method == explain.Sampled {
		method = fmt.Sprintf("sampled from %d made-up keys", explain.Samples)
	}
	fmt.Fprintf(out, "%s of %s move (%s)\n", explain.Percent(g.Share), g.Keys, method)
	for _, move := range g.Moves[:min(len(g.Moves), maxMovesShown)] {
		fmt.Fprintf(out, "  %7s  %s -> %s\n", explain.Percent(move.Share), serverLabel(move.From, move.FromAddress), serverLabel(move.To, move.ToAddress))
	}
	if more := len(g.Moves) - maxMovesShown; more > 0 {
		fmt.Fprintf(out, "  and %d smaller moves, which --json lists\n", more)
	}
}

package main

import (
	"fmt"
	"io"

	"github.com/spf13/pflag"
)

// A subcommand is chosen by the first argument, and gets the others.
type subcommand struct {
	name, help string
	run        func(args []string, stdout, stderr io.Writer) error
}

var subcommands = []subcommand{
	{"demo", "try a three-shard Redis pool on loopback", runDemo},
	{"where", "say which server owns a key, and why", runWhere},
	{"plan", "say which keys a new configuration would move", runPlan},
	{"bus", "decode Redis Cluster bus frames, or compare the views of a cluster's nodes", runBus},
}

// An exitError ends the program with a status of its own. A nil cause prints nothing.
type exitError struct {
	status int
	cause  error
}

func (e *exitError) Error() string { return fmt.Sprintf("exit status %d: %v", e.status, e.cause) }

// subcommandFlags returns a set that prints its help on stdout and returns its
// errors. A subcommand passes them on: pflag.ErrHelp is no failure.
func subcommandFlags(usage string, stdout io.Writer) *pflag.FlagSet {
	flags := pflag.NewFlagSet("nuthatch", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.SetOutput(io.Discard)
	flags.Usage = func() { fmt.Fprintf(stdout, "Usage: nuthatch %s\n\n%s", usage, flags.FlagUsages()) }
	return flags
}

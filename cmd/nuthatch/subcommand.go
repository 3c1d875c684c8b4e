package main

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/pflag"
)

// A subcommand is chosen by the first argument, and gets the others.
type subcommand struct {
	name, help string
	usage      string // its first line is the synopsis
	run        func(args []string, stdout, stderr io.Writer) error
}

func (id identity) subcommands() []subcommand {
	return []subcommand{
		{"demo", "try a three-shard Redis pool on loopback", demoUsage, runDemo},
		{"where", "say which server owns a key, and why", whereUsage, runWhere},
		{"plan", "say which keys a new configuration would move", planUsage, runPlan},
		{"bus", "decode Redis Cluster bus frames, or compare the views of a cluster's nodes", "bus decode|status ...", runBus},
		{"help", "show this help, or a command's", helpUsage, id.runHelp},
		{"version", "show the version", versionUsage, id.runVersion},
	}
}

func (id identity) findSubcommand(name string) (subcommand, bool) {
	for _, sub := range id.subcommands() {
		if sub.name == name {
			return sub, true
		}
	}
	return subcommand{}, false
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
	flags.Usage = func() {
		fmt.Fprintln(stdout, strings.TrimSpace("Usage: nuthatch "+usage+"\n\n"+flags.FlagUsages()))
	}
	return flags
}

// parseNoArguments reads the arguments of a subcommand that takes only --help.
func parseNoArguments(usage string, args []string, stdout io.Writer) error {
	flags := subcommandFlags(usage, stdout)
	err := flags.Parse(args)
	if len(args) == 0 || errors.Is(err, pflag.ErrHelp) {
		return err
	}
	return fmt.Errorf("%s takes no arguments, found %q", strings.Fields(usage)[0], args[0])
}

// Nuthatch is a sharding proxy for Redis and memcached. It takes nutcracker's
// flags and configuration file; docs/command-line.md describes them.
package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"nuthatch/internal/config"
	"nuthatch/internal/daemon"
	"nuthatch/internal/engine"
	"nuthatch/internal/stats"
)

func main() {
	os.Exit(run(identityOf(os.Args[0]), os.Args[1:], os.Stdout, os.Stderr))
}

// run returns the exit status. Only subcommands write to stdout: nutcracker
// prints everything on stderr, and scripts look for it there.
func run(id identity, args []string, stdout, stderr io.Writer) int {
	for _, sub := range subcommands {
		if len(args) > 0 && args[0] == sub.name {
			return id.report(stderr, sub.run(args[1:], stdout, stderr))
		}
	}
	s, err := parseFlags(id, args)
	switch {
	case err != nil:
		defer printUsage(stderr, id)
		return id.report(stderr, err)
	case s.showVersion || s.showHelp || s.describeStats:
		describe(stderr, id, s)
		return 0
	case s.testConfig:
		return testConfig(stderr, id, s.ConfigFile)
	default:
		return id.report(stderr, daemon.Run(s.Process))
	}
}

// report prints err, if there is one, and returns the exit status that goes with it.
func (id identity) report(w io.Writer, err error) int {
	if exit, ok := errors.AsType[*exitError](err); ok {
		id.report(w, exit.cause)
		return exit.status
	}
	if err == nil || errors.Is(err, pflag.ErrHelp) {
		return 0
	}
	for line := range strings.SplitSeq(err.Error(), "\n") {
		fmt.Fprintf(w, "%s: %s\n", id.name, line)
	}
	return 1
}

// describe prints the version, and then whatever else the flags ask for.
func describe(w io.Writer, id identity, s *settings) {
	fmt.Fprintf(w, "This is %s-%s\n", id.name, id.version)
	if id != nuthatch {
		fmt.Fprintf(w, "provided by %s-%s\n", nuthatch.name, nuthatch.version)
	}
	if kind, _, err := engine.Choose(s.Engine); err == nil {
		fmt.Fprintf(w, "async event backend: %s\n\n", kind)
	} else {
		fmt.Fprintf(w, "async event backend: none (%v)\n\n", err)
	}
	if s.showHelp {
		printUsage(w, id)
	}
	if s.describeStats {
		stats.Describe(w)
	}
}

// testConfig ends with nutcracker's verdict line, which scripts match.
func testConfig(w io.Writer, id identity, path string) int {
	cfg, err := config.Load(path)
	if err != nil {
		fmt.Fprintf(w, "%v\n%s: configuration file '%s' syntax is invalid\n", err, id.name, path)
		return 1
	}
	for _, warning := range cfg.Warnings {
		fmt.Fprintf(w, "warning: %s\n", warning)
	}
	fmt.Fprintf(w, "%s: configuration file '%s' syntax is ok\n", id.name, path)
	return 0
}

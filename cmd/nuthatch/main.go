// Nuthatch is a sharding proxy for Redis and memcached. It takes nutcracker's
// flags and configuration file; docs/command-line.md describes them.
package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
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
	if len(args) > 0 {
		if sub, ok := id.findSubcommand(args[0]); ok {
			return id.report(stderr, sub.run(args[1:], stdout, stderr))
		}
	}
	s, err := parseFlags(id, args)
	if _, ok := errors.AsType[usageError](err); ok {
		defer printUsage(stderr, id)
	}
	switch {
	case err != nil:
		return id.report(stderr, err)
	case s.describes():
		describe(stderr, id, s)
		return 0
	}
	// The proxy logs the warning, which is enough if its log is standard error.
	if s.Warning != "" && (s.testConfig || s.Detach || s.LogFile != "") {
		fmt.Fprintf(stderr, "warning: %s\n", s.Warning)
	}
	if s.testConfig {
		return testConfig(stderr, id, s.ConfigFile)
	}
	return id.report(stderr, id.suggestConfig(daemon.Run(s.Process), s.ConfigFile))
}

// suggestConfig adds the first steps to the error of someone who has no configuration file.
func (id identity) suggestConfig(err error, path string) error {
	if err == nil || path != id.configFile {
		return err
	}
	if _, statErr := os.Stat(path); !errors.Is(statErr, fs.ErrNotExist) {
		return err
	}
	return fmt.Errorf("%w\nname your configuration file with -c FILE, or try %q, which needs none", err, id.name+" demo")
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
		fmt.Fprintf(w, "%v\n%s: configuration file '%s' syntax is invalid\n", id.suggestConfig(err, path), id.name, path)
		return 1
	}
	for _, warning := range cfg.Warnings {
		fmt.Fprintf(w, "warning: %s\n", warning)
	}
	fmt.Fprintf(w, "%s: configuration file '%s' syntax is ok\n", id.name, path)
	return 0
}

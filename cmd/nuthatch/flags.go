package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/admin"
	"nuthatch/internal/config"
	"nuthatch/internal/daemon"
	"nuthatch/internal/engine"
	"nuthatch/internal/handover"
	"nuthatch/internal/logging"
)

const (
	defaultStatsPort      = 22222
	defaultDrainTimeout   = 10 * time.Second
	defaultUpgradeTimeout = 30 * time.Second

	maxBusyPoll    = time.Second
	maxWorkers     = 1024
	maxMemoryBytes = 1 << 50
	minMbufBytes   = 512
	maxMbufBytes   = 16 << 20
)

// settings is what the flags ask for.
type settings struct {
	daemon.Process
	showHelp, showVersion, describeStats, testConfig bool

	statsHost string
	statsPort int
}

func defaultSettings(id identity) *settings {
	return &settings{
		Process: daemon.Process{
			Options:        daemon.Options{Engine: engine.Auto, Version: id.version, Admin: admin.Options{Version: nuthatch.version}},
			ConfigFile:     id.configFile,
			LogFile:        id.logFile,
			Verbosity:      logging.DefaultVerbosity,
			DrainTimeout:   defaultDrainTimeout,
			UpgradeTimeout: defaultUpgradeTimeout,
		},
		statsHost: id.statsHost,
		statsPort: defaultStatsPort,
	}
}

// describes reports whether the flags ask only for text about the program.
func (s *settings) describes() bool { return s.showVersion || s.showHelp || s.describeStats }

// A usageError is a mistake in the flags, which the list of flags helps to mend.
type usageError struct{ error }

func parseFlags(id identity, args []string) (*settings, error) {
	s := defaultSettings(id)
	words, err := getopt(s.options(id), args)
	// An upgrade repeats a command line that is serving already, so it refuses no word.
	if !s.describes() && os.Getenv(handover.Variable) == "" {
		// A slip comes first: a misplaced command explains why its flags are unknown.
		if slip := id.refuseSlips(s, words); slip != nil {
			return nil, slip
		}
	}
	if err != nil {
		return nil, usageError{err}
	}
	if len(words) > 0 {
		s.Warning = fmt.Sprintf("ignoring arguments that belong to no option: %q", words)
	}
	s.StatsAddress = net.JoinHostPort(strings.Trim(s.statsHost, "[]"), strconv.Itoa(s.statsPort))
	if s.Admin.Address == "" && (s.Admin.TokenFile != "" || s.Admin.Profiles) {
		return nil, usageError{errors.New("options --admin-token-file and --admin-pprof require --admin-addr")}
	}
	if s.Workers > 0 && s.MinWorkers > s.Workers {
		return nil, usageError{fmt.Errorf("option --min-workers is %d, which is more than --workers, %d", s.MinWorkers, s.Workers)}
	}
	if s.Detach && s.PIDFile == "" {
		s.PIDFile = id.daemonPIDFile
	}
	return s, nil
}

// options returns the flags, each bound to its field of s.
func (s *settings) options(id identity) []option {
	const aFile, aNumber = "a file name", "a number"
	pidDefault := "none"
	if id.daemonPIDFile != "" {
		pidDefault = id.daemonPIDFile + " with -d"
	}
	var unused int
	return []option{
		{'h', "help", "", "", "show this help", turnOn(&s.showHelp)},
		{'V', "version", "", "", "show the version", turnOn(&s.showVersion)},
		{'t', "test-conf", "", "", "check the configuration file and list its problems", turnOn(&s.testConfig)},
		{'d', "daemonize", "", "", "run in the background", turnOn(&s.Detach)},
		{'D', "describe-stats", "", "", "list the fields of the stats port", turnOn(&s.describeStats)},
		{'v', "verbose", "N", aNumber, withDefault("log level, 0 to 11", logging.DefaultVerbosity), number(&s.Verbosity, 0, math.MaxInt)},
		{'o', "output", "FILE", aFile, withDefault("log file", cmp.Or(id.logFile, "standard error")), text(&s.LogFile)},
		{'c', "conf-file", "FILE", aFile, withDefault("configuration file", id.configFile), text(&s.ConfigFile)},
		{'s', "stats-port", "N", aNumber, withDefault("stats port", defaultStatsPort), number(&s.statsPort, 1, math.MaxUint16)},
		{'a', "stats-addr", "HOST", "an address", withDefault("address of the stats port", id.statsHost), text(&s.statsHost)},
		{'i', "stats-interval", "N", aNumber, "has no effect: stats are always fresh", number(&unused, 0, math.MaxInt)},
		{'p', "pid-file", "FILE", aFile, withDefault("pid file", pidDefault), text(&s.PIDFile)},
		{'m', "mbuf-size", "N", aNumber, "has no effect: buffers are sized as needed", number(&unused, minMbufBytes, maxMbufBytes)},
		{0, "engine", "NAME", "an engine's name", withDefault("auto, uring, epoll or portable", engine.Auto), parsed(&s.Engine, engine.ParseKind)},
		{0, "workers", "N", aNumber, withDefault("the most worker threads to use", "the CPUs allowed, at most 8"), number(&s.Workers, 1, maxWorkers)},
		{0, "min-workers", "N", aNumber, withDefault("worker threads in use whatever the load", 1), number(&s.MinWorkers, 1, maxWorkers)},
		{0, "busy-poll", "TIME", "a duration", withDefault("how long a worker polls after activity before it sleeps", "0, off"), parsed(&s.BusyPoll, parseBusyPoll)},
		{0, "max-memory", "SIZE", "a size", withDefault("bound on buffered data", "1GiB, at most half the cgroup's limit"), parsed(&s.MaxMemoryBytes, parseMemory)},
		{0, "drain-timeout", "TIME", "a duration", withDefault("how long a stop waits for replies", defaultDrainTimeout), parsed(&s.DrainTimeout, config.ParseDuration)},
		{0, "watch", "", "", "reload when the configuration, or a file that it names, changes", turnOn(&s.Watch)},
		{0, "upgrade-timeout", "TIME", "a duration", withDefault("how long an upgrade waits for clients that cannot move", defaultUpgradeTimeout), parsed(&s.UpgradeTimeout, config.ParseDuration)},
		{0, "log-format", "NAME", "a format's name", withDefault("text or json", "text"), parsed(&s.LogFormat, logging.ParseFormat)},
		{0, "admin-addr", "ADDR", "an address", withDefault("HOST:PORT for metrics, health checks and the dashboard", "none"), parsed(&s.Admin.Address, admin.ParseAddress)},
		{0, "admin-token-file", "FILE", aFile, withDefault("token for the admin port", "$"+admin.TokenVariable), text(&s.Admin.TokenFile)},
		{0, "admin-pprof", "", "", "serve Go's profiles on the admin port", turnOn(&s.Admin.Profiles)},
	}
}

func withDefault(help string, value any) string { return fmt.Sprintf("%s (default: %v)", help, value) }

func turnOn(field *bool) func(string) error {
	return func(string) error {
		*field = true
		return nil
	}
}

func parsed[T any](field *T, parse func(string) (T, error)) func(string) error {
	return func(value string) (err error) {
		*field, err = parse(value)
		return err
	}
}

func text(field *string) func(string) error {
	return parsed(field, func(value string) (string, error) {
		if value == "" {
			return "", errors.New("found an empty one")
		}
		return value, nil
	})
}

// number takes plain digits only, as nutcracker does.
func number(field *int, least, most int) func(string) error {
	return parsed(field, func(value string) (int, error) {
		// Out of range, ParseUint returns the largest int, which only a flag with no upper bound takes.
		n, err := strconv.ParseUint(value, 10, strconv.IntSize-1)
		if errors.Is(err, strconv.ErrSyntax) {
			return 0, fmt.Errorf("found %q, want only digits", value)
		}
		if int(n) < least || int(n) > most {
			return 0, fmt.Errorf("found %s, want %d to %d", value, least, most)
		}
		return int(n), nil
	})
}

func parseBusyPoll(value string) (time.Duration, error) {
	length, err := config.ParseDuration(value)
	if err == nil && length > maxBusyPoll {
		err = fmt.Errorf("found %s, want at most %v", value, maxBusyPoll)
	}
	return length, err
}

func parseMemory(value string) (int64, error) {
	size, err := config.ParseSize(value)
	if err == nil && (size < daemon.MinMemoryBytes || size > maxMemoryBytes) {
		err = fmt.Errorf("found %s, want %s to %s", value, config.FormatSize(daemon.MinMemoryBytes), config.FormatSize(maxMemoryBytes))
	}
	return size, err
}

func printUsage(w io.Writer, id identity) {
	fmt.Fprintf(w, "Usage: %[1]s [options]\n       %[1]s COMMAND\n\nOptions:\n", id.name)
	for _, o := range defaultSettings(id).options(id) {
		short, long := "", "--"+o.long
		if o.short != 0 {
			short = o.String() + ","
		}
		if o.value != "" {
			long += "=" + o.value
		}
		fmt.Fprintf(w, "  %-3s %-23s %s\n", short, long, o.help)
	}
	fmt.Fprintf(w, "\nCommands:\n")
	for _, sub := range id.subcommands() {
		fmt.Fprintf(w, "  %-27s %s\n", sub.name, sub.help)
	}
}

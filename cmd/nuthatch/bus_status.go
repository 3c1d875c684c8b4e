package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/clusterbus/survey"
	"nuthatch/internal/config"
)

// maxPasswordBytes is the longest argument that Redis reads before AUTH.
const maxPasswordBytes = 16 << 10

// runBusStatus ends as a monitoring plugin does. Its own failures, a mistyped
// flag included, are "unknown" so that they do not pass for a cluster's warning.
func runBusStatus(args []string, stdout io.Writer) error {
	o, asJSON, err := parseBusStatus(args, stdout)
	if errors.Is(err, pflag.ErrHelp) {
		return err
	}
	var report *survey.Report
	if err == nil {
		report, err = survey.Run(context.Background(), o)
	}
	if err != nil {
		if asJSON {
			_ = clusterbus.WriteJSON(stdout, map[string]any{"status": survey.Unknown, "error": err.Error()}) // stderr says it too
		}
		return &exitError{int(survey.Unknown), errors.New(clusterbus.Escape(err.Error()))}
	}
	if asJSON {
		err = clusterbus.WriteJSON(stdout, report)
	} else {
		_, err = io.WriteString(stdout, report.Describe())
	}
	if err != nil {
		return &exitError{int(survey.Unknown), err}
	}
	return &exitError{status: int(report.Status)}
}

func parseBusStatus(args []string, stdout io.Writer) (o survey.Options, asJSON bool, err error) {
	flags := subcommandFlags(busStatusUsage+"\n\nADDR is any one node: host:port of its client port or its bus, or host:port@busport.\n"+
		"Exit status: 0 ok, 1 warning, 2 critical, 3 unknown.", stdout)
	flags.BoolVar(&asJSON, "json", false, "print one JSON object")
	flags.StringVar(&o.NodesFile, "nodes-file", "", "in place of ADDR, ask the nodes in `FILE`, a nodes.conf or a saved CLUSTER NODES")
	authFile := flags.String("auth-file", "", "read the password from `FILE`, not from $REDISCLI_AUTH")
	flags.StringVar(&o.User, "user", "", "authenticate as the ACL user `NAME`")
	timeout := flags.String("timeout", "2s", "wait this `DURATION` for each answer")
	settle := flags.String("settle", "2s", "wait this `DURATION` before a second look")
	maxLag := flags.String("max-lag", "0", "warn of a replica more than `SIZE` behind; 0 never warns")
	var secure tlsFlags
	secure.register(flags)
	if err := flags.Parse(args); err != nil {
		return o, asJSON, err
	}
	if o.Addr = flags.Arg(0); flags.NArg() > 1 || (o.Addr == "") == (o.NodesFile == "") {
		return o, asJSON, errors.New("bus status needs either one ADDR or --nodes-file")
	}
	if o.Timeout, err = config.ParseDuration(*timeout); err != nil || o.Timeout <= 0 {
		return o, asJSON, fmt.Errorf("option --timeout requires a duration above 0: found %q", *timeout)
	}
	if o.Settle, err = config.ParseDuration(*settle); err != nil {
		return o, asJSON, fmt.Errorf("option --settle requires a duration: %w", err)
	}
	lag, err := config.ParseSize(*maxLag)
	if err != nil {
		return o, asJSON, fmt.Errorf("option --max-lag requires a size: %w", err)
	}
	o.MaxLagBytes = uint64(lag)
	if o.TLS, err = secure.settings(); err != nil {
		return o, asJSON, err
	}
	if o.Password, err = readPassword(*authFile); err == nil && o.User != "" && o.Password == "" {
		err = errors.New("option --user requires a password: set REDISCLI_AUTH or give --auth-file")
	}
	return o, asJSON, err
}

// readPassword reads the file less its line ending or, given no file, redis-cli's variable.
func readPassword(path string) (string, error) {
	if path == "" {
		return os.Getenv("REDISCLI_AUTH"), nil
	}
	data, err := readStart(path, maxPasswordBytes+1)
	if err != nil {
		return "", err
	}
	password := strings.TrimRight(string(data), "\r\n")
	if password == "" || len(data) > maxPasswordBytes {
		return "", fmt.Errorf("%s: want a password of 1 to %d bytes", path, maxPasswordBytes)
	}
	return password, nil
}

// readStart reads no more than maxBytes, since a path given by mistake may never end.
func readStart(path string, maxBytes int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxBytes))
}

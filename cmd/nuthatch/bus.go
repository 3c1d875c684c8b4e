package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/pflag"
)

const (
	busDecodeUsage = "bus decode [--json] FILE"
	busStatusUsage = "bus status [--json] ADDR"
	busUsage       = "Usage: nuthatch " + busDecodeUsage + "   print the frames in FILE, or on standard input for -\n" +
		"       nuthatch " + busStatusUsage + "   compare the views of a cluster's nodes\n" +
		"Each takes --help.\n"
)

// An exitError ends the program with a status of its own. A nil cause prints nothing.
type exitError struct {
	status int
	cause  error
}

func (e *exitError) Error() string { return fmt.Sprintf("exit status %d: %v", e.status, e.cause) }

func runBus(args []string, stdout, _ io.Writer) (err error) {
	if len(args) == 0 {
		return errors.New("bus needs a command: decode or status")
	}
	switch args[0] {
	case "decode":
		err = runBusDecode(args[1:], stdout)
	case "status":
		err = runBusStatus(args[1:], stdout)
	case "-h", "--help", "help":
		_, err = io.WriteString(stdout, busUsage)
	default:
		err = fmt.Errorf("found the bus command %q, want decode or status", args[0])
	}
	if errors.Is(err, pflag.ErrHelp) {
		return nil
	}
	return err
}

// subcommandFlags returns a set that prints its help on stdout and returns its errors.
func subcommandFlags(usage string, stdout io.Writer) *pflag.FlagSet {
	flags := pflag.NewFlagSet("nuthatch", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.SetOutput(io.Discard)
	flags.Usage = func() { fmt.Fprintf(stdout, "Usage: nuthatch %s\n\n%s", usage, flags.FlagUsages()) }
	return flags
}

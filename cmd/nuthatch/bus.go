package main

import (
	"errors"
	"fmt"
	"io"
)

const (
	busDecodeUsage = "bus decode [--json] FILE"
	busStatusUsage = "bus status [--json] ADDR"
	busUsage       = "Usage: nuthatch " + busDecodeUsage + "   print the frames in FILE, or on standard input for -\n" +
		"       nuthatch " + busStatusUsage + "   compare the views of a cluster's nodes\n" +
		"Each takes --help.\n"
)

func runBus(args []string, stdout, stderr io.Writer) error {
	if len(args) == 0 {
		return errors.New("bus needs a command: decode or status")
	}
	switch args[0] {
	case "decode":
		return runBusDecode(args[1:], stdout)
	case "status":
		return runBusStatus(args[1:], stdout)
	case "-h", "--help", "help":
		if len(args) > 1 && (args[1] == "decode" || args[1] == "status") {
			return runBus([]string{args[1], "--help"}, stdout, stderr)
		}
		_, err := io.WriteString(stdout, busUsage)
		return err
	default:
		return fmt.Errorf("found the bus command %q, want decode or status", args[0])
	}
}

package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/config"
)

func runBusDecode(args []string, stdout io.Writer) error {
	flags := subcommandFlags(busDecodeUsage, stdout)
	asJSON := flags.Bool("json", false, "print one JSON object a line")
	// The default admits a PUBLISH of the largest string that Redis takes.
	maxFrame := flags.String("max-frame", "1GiB", "refuse frames longer than `SIZE`")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() != 1 {
		return fmt.Errorf("bus decode needs one FILE, or - for standard input; found %d", flags.NArg())
	}
	maxFrameBytes, err := config.ParseSize(*maxFrame)
	if err != nil {
		return fmt.Errorf("option --max-frame requires a size: %w", err)
	}
	input, name := os.Stdin, "standard input"
	if flags.Arg(0) != "-" {
		name = flags.Arg(0)
		if input, err = os.Open(name); err != nil {
			return err
		}
		defer input.Close()
	}
	err = printFrames(stdout, clusterbus.NewReader(input, maxFrameBytes), *asJSON)
	if errors.Is(err, clusterbus.ErrTooLarge) {
		err = fmt.Errorf("%w (--max-frame)", err)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// printFrames writes each frame as soon as it is whole, so that it can follow a live stream.
func printFrames(w io.Writer, frames *clusterbus.Reader, asJSON bool) error {
	for offset := int64(0); ; {
		f, err := frames.Next()
		switch {
		case err == io.EOF:
			return nil
		case err != nil:
			return err
		case asJSON:
			err = clusterbus.WriteJSON(w, f)
		default:
			_, err = fmt.Fprintf(w, "offset %d: %s\n", offset, f.Describe())
		}
		if err != nil {
			return err
		}
		offset += int64(f.Len())
	}
}

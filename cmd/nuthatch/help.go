package main

import (
	"fmt"
	"io"
)

const (
	helpUsage    = "help [COMMAND]\n\nShows the options of the proxy, or of COMMAND."
	versionUsage = "version\n\nShows the version, and the engine that would run."
)

func (id identity) runHelp(args []string, stdout, stderr io.Writer) error {
	flags := subcommandFlags(helpUsage, stdout)
	flags.SetInterspersed(false)
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() == 0 {
		printUsage(stdout, id)
		return nil
	}
	name := flags.Arg(0)
	if sub, ok := id.findSubcommand(name); ok {
		// "bus" passes the flag on to its own command, and the others read no further.
		return sub.run(append([]string{"--help"}, flags.Args()[1:]...), stdout, stderr)
	}
	if err := id.refuseAction(name); err != nil {
		return err
	}
	return fmt.Errorf("there is no command %q; %q lists them", name, id.name+" help")
}

func (id identity) runVersion(args []string, stdout, _ io.Writer) error {
	if err := parseNoArguments(versionUsage, args, stdout); err != nil {
		return err
	}
	describe(stdout, id, defaultSettings(id))
	return nil
}

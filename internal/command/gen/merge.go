package main

import (
	"maps"
	"slices"
	"strings"

	"nuthatch/internal/command/internal/oracle"
)

// merge adds later rows to the commands of the oldest server, in order of name.
// A command that the oldest lacks gets the flag "newer". One whose arity has
// changed takes the later arity, and gets the flag "varies".
func merge(oldest, later []oracle.Command) []oracle.Command {
	rows := map[string]oracle.Command{}
	for _, c := range oldest {
		for _, sub := range c.Subcommands {
			rows[sub.Name] = sub
		}
		c.Subcommands = nil
		rows[c.Name] = c
	}
	for _, c := range later {
		switch known, ok := rows[c.Name]; {
		case !ok:
			c.Flags = append(c.Flags, "newer")
			rows[c.Name] = c
		case known.Arity != c.Arity:
			known.Arity, known.Flags = c.Arity, append(known.Flags, "varies")
			rows[c.Name] = known
		}
	}

	names := slices.Sorted(maps.Keys(rows))
	var commands []oracle.Command
	for _, name := range names {
		if strings.Contains(name, "|") {
			continue
		}
		c := rows[name]
		for _, sub := range names {
			if strings.HasPrefix(sub, name+"|") {
				c.Subcommands = append(c.Subcommands, rows[sub])
			}
		}
		commands = append(commands, c)
	}
	return commands
}

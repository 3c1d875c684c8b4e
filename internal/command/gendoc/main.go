// Gendoc rewrites the end of a Markdown file with what the proxy does with each command.
package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"nuthatch/internal/command"
)

const marker = "<!-- The rest is generated: run go generate ./internal/command. -->\n"

var sections = []struct {
	route command.Route
	title string
}{
	{command.FirstKey, "Sent to the shard of their key"},
	{command.Keys, "Sent to the shard that all their keys share"},
	{command.Split, "Split by shard, with the replies merged"},
	{command.Blocks, "Blocking"},
	{command.Broadcast, "Sent to every shard"},
	{command.Searches, "Served only by a pool of one server"},
	{command.Keyless, "Sent to one shard, since any gives the answer"},
	{command.Local, "Handled by the proxy, as described above"},
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "gendoc:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return errors.New("usage: gendoc FILE")
	}
	old, err := os.ReadFile(args[0])
	if err != nil {
		return err
	}
	text, err := render(string(old))
	if err != nil {
		return err
	}
	return os.WriteFile(args[0], []byte(text), 0o644)
}

// render keeps what precedes the marker in old.
func render(old string) (string, error) {
	head, _, found := strings.Cut(old, marker)
	if !found {
		return "", fmt.Errorf("the file lacks the line %q", marker)
	}
	routed, refused := map[command.Route][]string{}, map[string][]string{}
	for _, c := range command.All() {
		switch {
		case c.HasSubcommands() && !c.ArityOK(1):
		case c.Route == command.Refused:
			refused[c.Refusal] = append(refused[c.Refusal], label(c))
		default:
			routed[c.Route] = append(routed[c.Route], label(c))
		}
	}

	var b strings.Builder
	fmt.Fprintf(&b, "%s%s\n## Every command\n\nThose of Redis %s with its bundled modules, and of Valkey %s.\n",
		head, marker, command.RedisVersion, command.ValkeyVersion)
	for _, section := range sections {
		fmt.Fprintf(&b, "\n### %s\n\n%s\n", section.title, strings.Join(routed[section.route], ", "))
	}
	b.WriteString("\n### Refused\n\n| Commands | Why |\n|---|---|\n")
	for _, why := range slices.Sorted(maps.Keys(refused)) {
		fmt.Fprintf(&b, "| %s | %s |\n", strings.Join(refused[why], ", "), why)
	}
	return b.String(), nil
}

func label(c *command.Command) string {
	name := "`" + strings.ToUpper(strings.ReplaceAll(c.Name, "|", " ")) + "`"
	if c.Flags&command.Guarded != 0 {
		name += " (only with `allow_commands`)"
	}
	return name
}

package main

import (
	"errors"
	"io"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"nuthatch/internal/config"
	"nuthatch/internal/testbed"
)

const packagingDir = "../../packaging/"

// found returns the distinct texts of the pattern's group, sorted.
func found(pattern, text string) (names []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		names = append(names, match[1])
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// commandFlags returns the long flags in the help of each command, and under "" the proxy's own.
func commandFlags() map[string][]string {
	commands := []string{"", "bus decode", "bus status"}
	for _, sub := range nuthatch.subcommands() {
		commands = append(commands, sub.name)
	}
	flags := map[string][]string{}
	for _, command := range commands {
		var help strings.Builder
		run(nuthatch, append(strings.Fields(command), "--help"), &help, &help)
		flags[command] = found(`(?m)^ +(?:-\w, +)?--([a-z-]+)`, help.String())
	}
	return flags
}

func TestManualAndCompletionsHaveEveryFlagAndCommand(t *testing.T) {
	var want, words []string
	for command, flags := range commandFlags() {
		want, words = append(want, flags...), append(words, strings.Fields(command)...)
	}
	slices.Sort(want)
	slices.Sort(words)
	want, words = slices.Compact(want), slices.Compact(words)
	for file, patterns := range map[string]struct{ flag, command string }{
		"nuthatch.8":                {`\\fB--([a-z-]+)`, `(?m)^\.SS (?:bus )?(\w+)$`},
		"completions/nuthatch.zsh":  {`--([a-z][a-z-]+)`, `(?m)^\t\t'([a-z]+):`},
		"completions/nuthatch.fish": {` -l ([a-z-]+)`, ` -a (\w+)`},
	} {
		text := strings.ReplaceAll(testbed.ReadFile(packagingDir+file), `\-`, "-")
		if got := found(patterns.flag, text); !slices.Equal(got, want) {
			t.Errorf("%s has the flags %v\nwant %v", file, got, want)
		}
		if got := found(patterns.command, text); !slices.Equal(got, words) {
			t.Errorf("%s has the commands %v\nwant %v", file, got, words)
		}
	}
}

// completed returns what bash offers for the last of words.
func completed(t *testing.T, words ...string) []string {
	const script = `. "$0"; COMP_WORDS=(nuthatch "$@"); COMP_CWORD=$#; _nuthatch; echo "${COMPREPLY[@]}"`
	output, err := exec.Command("bash", append([]string{"-c", script, packagingDir + "completions/nuthatch.bash"}, words...)...).Output()
	testbed.Check(t, err)
	return found(`([a-z][a-z-]*)`, string(output))
}

func TestBashCompletion(t *testing.T) {
	for command, want := range commandFlags() {
		words := strings.Fields(command)
		if got := completed(t, append(words, "--")...); !slices.Equal(got, want) {
			t.Errorf("%q completes to %v\nwant %v", command, got, want)
		}
		if last := len(words) - 1; last >= 0 && !slices.Contains(completed(t, append(words[:last:last], "")...), words[last]) {
			t.Errorf("%q is not offered", command)
		}
	}
	if got := completed(t, "--engine", "=", "e"); !slices.Equal(got, []string{"epoll"}) {
		t.Errorf("--engine=e completes to %v", got)
	}
}

func TestUnitPassesValidFlags(t *testing.T) {
	lines := found(`(?m)^Exec\w+=/usr/bin/nuthatch (.*)`, testbed.ReadFile(packagingDir+"nuthatch.service"))
	if len(lines) != 2 {
		t.Fatalf("the unit runs nuthatch with %q, want a start and a check", lines)
	}
	options := found(`NUTHATCH_OPTIONS="(.*)"`, testbed.ReadFile(packagingDir+"nuthatch.default"))
	for _, line := range lines {
		s, err := parseFlags(nuthatch, strings.Fields(strings.ReplaceAll(line, "$NUTHATCH_OPTIONS", options[0])))
		if err != nil || s.ConfigFile != "/etc/nuthatch/nuthatch.yml" {
			t.Errorf("%s: %+v, %v", line, s, err)
		}
	}
}

func TestKubernetesExampleHasValidFlagsAndPools(t *testing.T) {
	var example struct {
		Data map[string]string
		Spec struct {
			Template struct {
				Spec struct {
					Sidecars []struct{ Args []string } `yaml:"initContainers"`
				}
			}
		}
	}
	documents := yaml.NewDecoder(strings.NewReader(testbed.ReadFile(packagingDir + "kubernetes/sidecar.yml")))
	for err := documents.Decode(&example); !errors.Is(err, io.EOF); err = documents.Decode(&example) {
		testbed.Check(t, err)
	}
	_, err := parseFlags(nuthatch, example.Spec.Template.Spec.Sidecars[0].Args)
	testbed.Check(t, err)
	cfg, err := config.LoadLayout(writeFile(t, example.Data["nuthatch.yml"]))
	if err != nil || len(cfg.Warnings) > 0 {
		t.Errorf("got %+v, %v", cfg, err)
	}
}

package main

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/config"
	"nuthatch/internal/testbed"
)

// pages returns the text of the manual by path.
func pages(t *testing.T) map[string]string {
	paths, err := filepath.Glob("../../docs/*.md")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no pages found: %v", err)
	}
	texts := map[string]string{}
	for _, path := range append(paths, "../../README.md", "../../CONTRIBUTING.md") {
		texts[path] = testbed.ReadFile(path)
	}
	return texts
}

// An example without a listen key is settings for a pool of either protocol.
func TestEveryExampleInTheDocsLoads(t *testing.T) {
	load := func(yaml string) error {
		path := filepath.Join(t.TempDir(), "example.yml")
		if err := os.WriteFile(path, []byte(yaml), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := config.LoadLayout(path)
		return err
	}
	const pool = "pool:\n  listen: 127.0.0.1:22121\n  servers: [127.0.0.1:6379]\n  "
	for path, text := range pages(t) {
		for _, example := range found("(?s)```yaml[^\n]*\n(.*?)```", text) {
			forms := []string{example}
			if !strings.Contains(example, "listen:") {
				settings := strings.ReplaceAll(example, "\n", "\n  ")
				forms = []string{pool + "redis: true\n  " + settings, pool + settings}
			}
			if !slices.ContainsFunc(forms, func(yaml string) bool { return load(yaml) == nil }) {
				t.Errorf("%s: %v\nin:\n%s", path, load(forms[0]), example)
			}
		}
	}
}

func TestEveryFlagIsInTheDocs(t *testing.T) {
	texts := pages(t)
	for command, flags := range commandFlags() {
		page := "command-line.md"
		switch {
		case strings.HasPrefix(command, "bus"):
			page = "cluster-bus.md"
		case command == "where" || command == "plan":
			page = "configuration.md"
		}
		documented := found(`--([a-z-]+)`, texts["../../docs/"+page])
		for _, flag := range flags {
			if flag != "help" && !slices.Contains(documented, flag) {
				t.Errorf("%s lacks --%s of nuthatch %s", page, flag, command)
			}
		}
	}
}

func TestEveryLinkInTheDocsLeadsSomewhere(t *testing.T) {
	punctuation := regexp.MustCompile(`[^\w -]`)
	for path, text := range pages(t) {
		for _, link := range found(`\]\(([^):]+)\)`, text) {
			file, anchor, _ := strings.Cut(link, "#")
			target := path
			if file != "" {
				target = filepath.Join(filepath.Dir(path), file)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s links to %s: %v", path, link, err)
			} else if anchor != "" && !slices.ContainsFunc(found(`(?m)^#+ (.*)$`, testbed.ReadFile(target)), func(heading string) bool {
				return strings.ReplaceAll(strings.ToLower(punctuation.ReplaceAllString(heading, "")), " ", "-") == anchor
			}) {
				t.Errorf("%s links to %s, which has no such heading", path, link)
			}
		}
	}
}

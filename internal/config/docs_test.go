package config

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/placement"
)

const referencePage = "../../docs/configuration.md"

// section returns the text under a second-level heading of the reference.
func section(t *testing.T, heading string) string {
	_, text, found := strings.Cut(string(read(t, referencePage)), "\n## "+heading+"\n")
	if !found {
		t.Fatalf("%s has no section %q", referencePage, heading)
	}
	text, _, _ = strings.Cut(text, "\n## ")
	return text
}

func submatches(t *testing.T, pattern, text string) [][]string {
	matches := regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
	if len(matches) == 0 {
		t.Fatalf("nothing in %s matches %s", referencePage, pattern)
	}
	return matches
}

func TestReferenceListsExactlyTheKeys(t *testing.T) {
	text := section(t, "Keys")
	var documented []string
	for _, row := range submatches(t, "(?m)^\\| `(\\w+)` \\|", text) {
		documented = append(documented, row[1])
	}
	slices.Sort(documented)
	if want := slices.Sorted(slices.Values(keyNames())); !slices.Equal(documented, want) {
		t.Errorf("documented %v\nwant %v", documented, want)
	}
	for _, name := range append(placement.HashNames(), placement.DistributionNames()...) {
		if !strings.Contains(text, "`"+name+"`") {
			t.Errorf("%s is not documented", name)
		}
	}
}

func TestReferenceExamplesLoad(t *testing.T) {
	for _, example := range submatches(t, "(?s)```yaml\n(.*?)```", string(read(t, referencePage))) {
		checkLines(t, parse(t, example[1]).Warnings)
	}
}

func TestReferenceGivesTheRealNodeNames(t *testing.T) {
	for _, row := range submatches(t, "(?m)^\\| `(.+?)` \\| `(.+?)` \\|", section(t, "Server lines")) {
		if server, err := ParseServer(row[1]); err != nil || server.Name != row[2] {
			t.Errorf("%s: node name %q, %v; documented as %q", row[1], server.Name, err, row[2])
		}
	}
}

func TestReferenceExamplesWithSecretsLoad(t *testing.T) {
	for _, example := range submatches(t, "(?s)```yaml secrets\n(.*?)```", string(read(t, referencePage))) {
		if cfg, err := parseWith("f", []byte(example[1]), withoutSecrets); err != nil || len(cfg.Warnings) > 0 {
			t.Errorf("got %+v, %v\nin:\n%s", cfg, err, example[1])
		}
	}
}

package config

import (
	"errors"
	"io"
	"regexp"
	"sort"
	"strings"

	"go.yaml.in/yaml/v3"
)

// parseDocument returns the root of the file's one YAML document. Aliases are
// left unexpanded.
func parseDocument(data []byte) (*yaml.Node, *note) {
	text, problem := decodeText(data)
	if problem != nil {
		return nil, problem
	}
	roots, err := parseYAML(text)
	if err != nil {
		text = quoteBracketedAddresses(text)
		roots, err = parseYAML(text)
	}
	switch {
	case err != nil:
		return nil, explainSyntax(text, err)
	case len(roots) == 0:
		return nil, &note{line: 1, text: "the file is empty; " + wantPools}
	case len(roots) > 1:
		return nil, &note{line: roots[1].Line, text: `a second YAML document starts here; remove the "---" above it`}
	}
	return roots[0], nil
}

// parseYAML returns the root of each document that is not empty.
func parseYAML(text string) ([]*yaml.Node, error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var roots []*yaml.Node
	for {
		var document yaml.Node
		if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
			return roots, nil
		} else if err != nil {
			return nil, err
		}
		for _, root := range document.Content {
			if root.Kind != yaml.ScalarNode || root.Value != "" {
				roots = append(roots, root)
			}
		}
	}
}

var bracketedAddress = regexp.MustCompile(
	`(?m)^([ \t]*(?:-|listen:)[ \t]+)(\[[\w:.%-]+\]:[\w:]*(?:[ \t]+[^\s#]\S*)?)([ \t]+#.*|[ \t]*)$`)

// quoteBracketedAddresses mends lines such as "listen: [::1]:22121". YAML takes
// the bracket for the start of a list, but the meaning is plain.
func quoteBracketedAddresses(text string) string {
	return bracketedAddress.ReplaceAllStringFunc(text, func(line string) string {
		parts := bracketedAddress.FindStringSubmatch(line)
		return parts[1] + "'" + strings.ReplaceAll(parts[2], "'", "''") + "'" + parts[3]
	})
}

// noBreakSpace comes with text pasted from a web page.
const noBreakSpace = "\u00A0"

var yamlErrorPrefix = regexp.MustCompile(`^yaml: (line \d+: )?`)

// explainSyntax rewords a YAML error. It shows nothing of the file, because the
// broken line may hold a password.
func explainSyntax(text string, err error) *note {
	lines := strings.SplitAfter(strings.TrimSuffix(text, "\n"), "\n")
	i := failingLine(lines, err)
	cause := yamlErrorPrefix.ReplaceAllString(err.Error(), "")
	remedy := `check the indentation, put a space after "key:" and "-", and put a value with punctuation in quotes`
	switch {
	case strings.HasPrefix(cause, "unknown anchor"):
		// The only error in which the library repeats text from the file.
		cause = "an alias has no anchor"
		remedy = `define the &anchor above it, or put a value that starts with "*" in quotes`
	case strings.HasPrefix(strings.TrimLeft(lines[i], " "), "\t"):
		remedy = "indent with spaces, not tabs"
	case strings.HasPrefix(strings.TrimLeft(lines[i], " "), "```"):
		remedy = "remove the lines of the Markdown code fence (```)"
	case strings.Contains(lines[i], noBreakSpace):
		remedy = "replace the no-break space (U+00A0) with an ordinary one"
	case i > 0 && strings.Contains(lines[i-1], ":"+noBreakSpace):
		// It turned that line into text, which YAML continues onto this one.
		remedy = "replace the no-break space (U+00A0) on the line above with an ordinary one"
	case strings.Contains(cause, "end of stream"):
		remedy = "close the quote that opens here"
	case strings.Contains(cause, "escape"):
		remedy = "put a value with a backslash in single quotes"
	}
	return &note{line: i + 1, text: "not valid YAML: " + cause + "; " + remedy}
}

// failingLine returns the index of the first line by which the file fails with
// err. The library's own number is often missing, or that of the enclosing block.
func failingLine(lines []string, err error) int {
	return sort.Search(len(lines)-1, func(i int) bool {
		_, headErr := parseYAML(strings.Join(lines[:i+1], ""))
		return headErr != nil && headErr.Error() == err.Error()
	})
}

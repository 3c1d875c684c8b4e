package config

import (
	"cmp"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// A note is an error or a warning about one line.
type note struct {
	line int
	pool string // empty outside any pool
	text string
}

func (n note) format(file string) string {
	if n.pool == "" {
		return fmt.Sprintf("%s:%d: %s", file, n.line, n.text)
	}
	return fmt.Sprintf("%s:%d: pool %s: %s", file, n.line, quote(n.pool), n.text)
}

// notes lists a mistake in shared settings once, not once for each pool.
type notes struct {
	list  []note
	seen  map[note]bool // with no pool
	count int           // repeats included
}

func (n *notes) add(at *yaml.Node, pool, text string) {
	n.count++
	id := note{line: at.Line, text: text}
	if n.seen[id] {
		return
	}
	if n.seen == nil {
		n.seen = map[note]bool{}
	}
	n.seen[id] = true
	n.list = append(n.list, note{at.Line, pool, text})
}

// format returns the notes in file order.
func (n *notes) format(file string) []string {
	slices.SortStableFunc(n.list, func(a, b note) int { return cmp.Compare(a.line, b.line) })
	var lines []string
	for _, note := range n.list {
		lines = append(lines, note.format(file))
	}
	return lines
}

const maxQuotedRunes = 120

// A password can stray into other text: a missing space or wrong indentation
// joins its line to a key or a value, and a URL carries one before the @.
var (
	afterPasswordKey = regexp.MustCompile(`(?is)(redis.?auth|sentinel.?auth|password|requirepass)[^\w.-].*`)
	urlCredentials   = regexp.MustCompile(`(?s)^(\w+://)?.+@`)
)

// quote makes the user's text fit for a message: on one line, of bounded length
// and without anything that looks like a password.
func quote(text string) string {
	text = afterPasswordKey.ReplaceAllString(text, "${1} "+hidden)
	text = urlCredentials.ReplaceAllString(text, "${1}"+hidden+"@")
	if runes := []rune(text); len(runes) > maxQuotedRunes {
		text = string(runes[:maxQuotedRunes]) + "..."
	}
	return strconv.Quote(text)
}

// suggest returns a clause that names the choice which word was probably meant
// to be, or "" if none is close.
func suggest(word string, choices []string) string {
	if len(word) > maxQuotedRunes {
		return ""
	}
	word = strings.ToLower(word)
	best, bestDistance := "", math.MaxInt
	for _, choice := range choices {
		// Many keys begin alike, so the words that both begin with show no likeness.
		tolerance := max(len(afterSharedWords(word, choice))/3, 1)
		if distance := editDistance(word, choice); distance <= tolerance && distance < bestDistance {
			best, bestDistance = choice, distance
		}
	}
	if best == "" {
		best = onlyCompletion(word, choices)
	}
	if best == "" {
		return ""
	}
	return fmt.Sprintf("; did you mean %q?", best)
}

// afterSharedWords returns name less the words, each ending in "_", that other begins with too.
func afterSharedWords(name, other string) string {
	for {
		end := strings.IndexByte(name, '_') + 1
		if end == 0 || !strings.HasPrefix(other, name[:end]) {
			return name
		}
		name, other = name[end:], other[end:]
	}
}

// onlyCompletion returns the one choice that holds word, if there is just one.
func onlyCompletion(word string, choices []string) string {
	matches := slices.DeleteFunc(slices.Clone(choices), func(c string) bool { return !strings.Contains(c, word) })
	if len(word) < 3 || len(matches) != 1 {
		return ""
	}
	return matches[0]
}

// editDistance counts the insertions, deletions, replacements and swaps of
// neighbouring bytes that turn a into b.
func editDistance(a, b string) int {
	older, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		older, previous, row = previous, row, older
		row[0] = i + 1
		for j := range len(b) {
			replace := previous[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, previous[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
	}
	return row[len(b)]
}

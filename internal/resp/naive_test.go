package resp

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

// The naive parsers see all the input at once and recurse. They tell only
// whether a message is whole, since the scanners may find a fault sooner.

var (
	lengthLine  = regexp.MustCompile(`^(0|-?[1-9][0-9]{0,11})\r\n`)
	integerLine = regexp.MustCompile(`^([0-9]{1,20}|-[0-9]{1,19})\r\n`)
)

func naiveLength(text string) (length int, rest string, ok bool) {
	line := lengthLine.FindString(text)
	length, err := strconv.Atoi(strings.TrimSuffix(line, "\r\n"))
	return length, text[len(line):], err == nil
}

func naiveBlock(text string, size int) (block, rest string, ok bool) {
	if size < 0 || size > len(text) {
		return "", "", false
	}
	rest, ok = strings.CutPrefix(text[size:], "\r\n")
	return text[:size], rest, ok
}

// naiveArray reads one request that starts with an asterisk.
func naiveArray(text string, limits Limits) (args []string, rest string, ok bool) {
	count, rest, ok := naiveLength(text[1:])
	if !ok || count > min(limits.Args, math.MaxInt32) {
		return nil, "", false
	}
	for range count {
		if rest, ok = strings.CutPrefix(rest, "$"); !ok {
			return nil, "", false
		}
		var size int
		if size, rest, ok = naiveLength(rest); !ok || size > limits.ArgBytes {
			return nil, "", false
		}
		var arg string
		if arg, rest, ok = naiveBlock(rest, size); !ok || len(text)-len(rest) > limits.RequestBytes {
			return nil, "", false
		}
		args = append(args, arg)
	}
	return args, rest, true
}

// naiveValue skips one value of a reply.
func naiveValue(text string, resp3 bool) (rest string, ok bool) {
	if text == "" || (!resp3 && !strings.ContainsAny(text[:1], "+-:$*")) {
		return "", false
	}
	kind, text := text[:1], text[1:]
	switch {
	case kind == ":":
		line := integerLine.FindString(text)
		return text[len(line):], line != ""
	case strings.ContainsAny(kind, "+-_#,("):
		line, rest, found := strings.Cut(text, "\n")
		return rest, found && strings.HasSuffix(line, "\r")
	case !strings.ContainsAny(kind, "$!=*~>%|"):
		return "", false
	}
	length, rest, ok := naiveLength(text)
	switch {
	case !ok || length < 0:
		return rest, ok && length == -1
	case strings.ContainsAny(kind, "$!="):
		_, rest, ok = naiveBlock(rest, length)
		return rest, ok
	case kind == "%":
		length *= 2
	case kind == "|":
		length = 2*length + 1
	}
	for i := 0; i < length && ok; i++ {
		rest, ok = naiveValue(rest, resp3)
	}
	return rest, ok
}

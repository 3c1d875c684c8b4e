// Package glob matches names against Redis's patterns.
package glob

// stepsPerByte bounds the work of a match, which runs on a worker.
const stepsPerByte = 64

// Match reports whether name matches pattern, in which * stands for any bytes, ?
// for one, [...] for one of a set (with ranges, and ^ for its complement), and a
// backslash makes the next byte plain. A pattern contrived to need more than linear
// time does not match.
func Match[P, N ~string | ~[]byte](pattern P, name N) bool {
	if len(name) == 0 {
		return len(pattern) == 0 // in Redis not even a star matches it
	}
	p, n := 0, 0
	star, starAt := -1, 0 // the pattern after the last *, and where in name that was tried
	for steps := stepsPerByte * (len(pattern) + len(name)); n < len(name); steps-- {
		if steps < 0 {
			return false
		}
		if p < len(pattern) && pattern[p] == '*' {
			p++
			star, starAt = p, n
		} else if next, ok := matchByte(pattern, p, name[n]); ok {
			steps -= next - p
			p, n = next, n+1
		} else if star >= 0 {
			steps -= next - p
			starAt++
			p, n = star, starAt
		} else {
			return false
		}
	}
	for p < len(pattern) && pattern[p] == '*' {
		p++
	}
	return p == len(pattern)
}

// matchByte matches b against the element at pattern[p:], and returns where the next begins.
func matchByte[P ~string | ~[]byte](pattern P, p int, b byte) (next int, ok bool) {
	switch {
	case p == len(pattern):
		return p, false
	case pattern[p] == '?':
		return p + 1, true
	case pattern[p] == '[':
		return matchSet(pattern, p+1, b)
	case pattern[p] == '\\' && p+1 < len(pattern):
		p++
	}
	return p + 1, pattern[p] == b
}

// matchSet is matchByte for the set whose content starts at p. One that is never
// closed runs to the end of the pattern.
func matchSet[P ~string | ~[]byte](pattern P, p int, b byte) (next int, ok bool) {
	negated := p < len(pattern) && pattern[p] == '^'
	if negated {
		p++
	}
	for ; p < len(pattern) && pattern[p] != ']'; p++ {
		low, high := pattern[p], pattern[p]
		if low == '\\' && p+1 < len(pattern) {
			p++
			low, high = pattern[p], pattern[p]
		} else if p+2 < len(pattern) && pattern[p+1] == '-' {
			p += 2
			low, high = min(low, pattern[p]), max(low, pattern[p])
		}
		ok = ok || (low <= b && b <= high)
	}
	return min(p+1, len(pattern)), ok != negated
}

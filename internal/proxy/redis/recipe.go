package redis

import (
	"encoding/binary"

	"nuthatch/internal/command"
)

// A recipe says how the reply to one command is made from the next value of some
// fragments. It is kept in the request's notes, as numbers:
//
//	the merge rule, and the number of sources
//	for each source: its fragment, and its number of keys
//	for MergeArray, for each key: its source
type recipe struct {
	rule    command.Merge
	sources notes
	keys    notes
}

// notes is a row of numbers.
type notes []byte

const noteBytes = 4

func (n notes) len() int { return len(n) / noteBytes }

func (n notes) at(i int) int { return int(binary.LittleEndian.Uint32(n[i*noteBytes:])) }

func appendNotes(dst []byte, numbers ...int) []byte {
	for _, number := range numbers {
		dst = binary.LittleEndian.AppendUint32(dst, uint32(number))
	}
	return dst
}

func recipeBytes(rule command.Merge, sources, keys int) int {
	if rule != command.MergeArray {
		keys = 0
	}
	return noteBytes * (2 + 2*sources + keys)
}

// appendSplitRecipe appends the recipe for the keys in p.scatter.
func (p *protocol) appendSplitRecipe(dst []byte, rule command.Merge, fragmentOf func(group int) int) []byte {
	dst = appendNotes(dst, int(rule), len(p.scatter.Groups))
	for i := range p.scatter.Groups {
		dst = appendNotes(dst, fragmentOf(i), p.scatter.Groups[i].Keys)
	}
	if rule == command.MergeArray {
		for _, group := range p.scatter.KeyGroups {
			dst = appendNotes(dst, int(group))
		}
	}
	return dst
}

// cutRecipe splits the first recipe off n.
func cutRecipe(n notes) (r recipe, rest notes) {
	r.rule = command.Merge(n.at(0))
	end := recipeBytes(command.MergeNone, n.at(1), 0)
	r.sources, rest = n[2*noteBytes:end], n[end:]
	if r.rule == command.MergeArray {
		keys := 0
		for i := range r.count() {
			keys += r.keyCount(i)
		}
		r.keys, rest = rest[:keys*noteBytes], rest[keys*noteBytes:]
	}
	return r, rest
}

func (r *recipe) count() int { return r.sources.len() / 2 }

func (r *recipe) fragment(source int) int { return r.sources.at(2 * source) }

func (r *recipe) keyCount(source int) int { return r.sources.at(2*source + 1) }

package command

import "nuthatch/internal/respvalue"

// maxLearnedPosition keeps arithmetic on a server's numbers far from overflow.
const maxLearnedPosition = 1 << 12

// learnKeys reports where the keys of a COMMAND entry are, and whether that
// finds every one of them.
func learnKeys(entry respvalue.Value) (keys []keySpec, usable bool) {
	if !entry.At(entryFlags).Has("movablekeys") {
		first := entry.At(entryFirstKey).Int()
		if first == 0 {
			return nil, true
		}
		spec := keySpec{kind: ranged, first: first, last: entry.At(entryLastKey).Int(), step: entry.At(entryKeyStep).Int()}
		return []keySpec{spec}, spec.plausible()
	}
	for _, description := range entry.At(entryKeySpecs).Items {
		spec, ok := learnKeySpec(description)
		if !ok || !spec.plausible() {
			return nil, false
		}
		keys = append(keys, spec)
	}
	// One fixed range does not explain why the keys move. It comes from a module
	// that finds its keys in code.
	return keys, len(keys) > 1 || len(keys) == 1 && keys[0].kind == counted
}

// learnKeySpec accepts no search for a keyword, which a value can mislead.
func learnKeySpec(description respvalue.Value) (keySpec, bool) {
	begin, find := description.Field("begin_search"), description.Field("find_keys")
	if begin.Field("type").Text != "index" || description.Field("flags").Has("incomplete") {
		return keySpec{}, false
	}
	index := begin.Field("spec").Field("index").Int()
	number := func(name string) int { return find.Field("spec").Field(name).Int() }
	switch find.Field("type").Text {
	case "range":
		last := number("lastkey")
		if last >= 0 {
			last += index
		}
		return keySpec{kind: ranged, first: index, last: last, step: number("keystep")}, number("limit") <= 1
	case "keynum":
		count := number("keynumidx")
		return keySpec{kind: counted, first: index + count, step: number("keystep")}, number("firstkey") == count+1
	}
	return keySpec{}, false
}

func (s keySpec) plausible() bool {
	return s.first >= 1 && s.step >= 1 && s.last >= -maxLearnedPosition && max(s.first, s.last, s.step) <= maxLearnedPosition &&
		(s.kind == counted || s.last < 0 || s.last >= s.first)
}

package command

import "bytes"

// A keySpec locates one run of keys among a command's arguments.
type keySpec struct {
	kind  specKind
	first int // the first key, or for a counted run the argument that holds the count
	last  int // ranged: the last key; negative counts back from the end, -1 being the last argument
	step  int
}

type specKind uint8

const (
	ranged  specKind = iota // keys at fixed positions
	counted                 // a count, followed by that many keys

	// The server describes the remaining kinds as a search for a keyword, or
	// not at all. A search is misled by an option's value that spells the
	// keyword, so these walk the options as the command itself does.
	sortOptions
	geoOptions
	streamOptions
	migrateOptions
)

// AppendKeys appends the index of each key among args to dst, in argument order.
// Arguments that the server would reject give the keys that can be found, maybe none.
func (c *Command) AppendKeys(dst []int, args Args) []int {
	for _, spec := range c.keys {
		switch spec.kind {
		case ranged:
			dst = spec.appendRanged(dst, args.Len())
		case counted:
			dst = spec.appendCounted(dst, args)
		case sortOptions:
			dst = appendSortDestination(dst, args, spec.first)
		case geoOptions:
			dst = appendGeoDestinations(dst, args, spec.first)
		case streamOptions:
			dst = appendStreams(dst, args, spec.first)
		case migrateOptions:
			dst = appendMigrated(dst, args, spec.first)
		}
	}
	return dst
}

func (s keySpec) appendRanged(dst []int, argc int) []int {
	last := s.last
	if last < 0 {
		last += argc
	}
	return appendRun(dst, s.first, min(last+1, argc), s.step)
}

func (s keySpec) appendCounted(dst []int, args Args) []int {
	return appendRun(dst, s.first+1, s.first+1+s.count(args)*s.step, s.step)
}

// count reads the number of keys in a counted run. It is 0 unless args have that many.
func (s keySpec) count(args Args) int {
	room := args.Len() - s.first - 1
	if room <= 0 {
		return 0
	}
	count := 0
	for _, b := range args.Arg(s.first) {
		count = count*10 + int(b-'0')
		if b-'0' > 9 || count*s.step > room {
			return 0
		}
	}
	return count
}

func appendRun(dst []int, first, end, step int) []int {
	for i := first; i < end; i += step {
		dst = append(dst, i)
	}
	return dst
}

// appendSortDestination finds SORT's STORE key. Of several, the last one counts.
func appendSortDestination(dst []int, args Args, first int) []int {
	destination := 0
	for i := first; i+1 < args.Len(); i++ {
		switch arg := args.Arg(i); {
		case isOption(arg, "store"):
			i++
			destination = i
		case isOption(arg, "by"), isOption(arg, "get"):
			i++
		case isOption(arg, "limit"):
			i += 2
		}
	}
	if destination == 0 {
		return dst
	}
	return append(dst, destination)
}

// AppendPatterns appends the index of each pattern from which the server makes
// further key names: those of SORT's BY and GET that have a "*".
func (c *Command) AppendPatterns(dst []int, args Args) []int {
	if c.Name != "sort" && c.Name != "sort_ro" {
		return dst
	}
	for i := 2; i+1 < args.Len(); i++ {
		switch arg := args.Arg(i); {
		case isOption(arg, "by"), isOption(arg, "get"):
			if i++; bytes.IndexByte(args.Arg(i), '*') >= 0 {
				dst = append(dst, i)
			}
		case isOption(arg, "store"):
			i++
		}
	}
	return dst
}

// MayBlock reports whether a command whose route is Blocks can wait with these
// arguments. The stream commands do only with BLOCK before their keys.
func (c *Command) MayBlock(args Args) bool {
	if c.Flags&BlockOption == 0 {
		return true
	}
	streams := c.keys[0].kind == streamOptions
	for i := 1; i < args.Len(); i++ {
		switch arg := args.Arg(i); {
		case isOption(arg, "block") && (streams || i != c.keys[0].first):
			return true
		case !streams:
		case isOption(arg, "streams"):
			return false
		case isOption(arg, "group"):
			i += 2 // a group or a consumer can have any name
		}
	}
	return false
}

// isOption is IsWord for a command's options, which the server reads only up to a NUL.
func isOption(arg []byte, word string) bool {
	if len(arg) > len(word) && arg[len(word)] == 0 {
		arg = arg[:len(word)]
	}
	return IsWord(arg, word)
}

// appendGeoDestinations finds every STORE and STOREDIST key of the GEORADIUS commands.
func appendGeoDestinations(dst []int, args Args, first int) []int {
	for i := first; i+1 < args.Len(); i++ {
		if arg := args.Arg(i); isOption(arg, "store") || isOption(arg, "storedist") {
			i++
			dst = append(dst, i)
		}
	}
	return dst
}

// appendStreams finds the keys of XREAD and XREADGROUP: the first half of what follows STREAMS.
func appendStreams(dst []int, args Args, first int) []int {
	for i := first; i < args.Len(); i++ {
		switch arg := args.Arg(i); {
		case isOption(arg, "streams"):
			return appendRun(dst, i+1, i+1+(args.Len()-i-1)/2, 1)
		case isOption(arg, "group"):
			i += 2
		}
	}
	return dst
}

// appendMigrated finds MIGRATE's keys: the one at key, or if that is empty, those after KEYS.
func appendMigrated(dst []int, args Args, key int) []int {
	if key >= args.Len() {
		return dst
	}
	if len(args.Arg(key)) > 0 {
		return append(dst, key)
	}
	for i := key + 3; i < args.Len(); i++ { // past the database and the timeout
		switch arg := args.Arg(i); {
		case isOption(arg, "keys"):
			return appendRun(dst, i+1, args.Len(), 1)
		case isOption(arg, "auth"):
			i++
		case isOption(arg, "auth2"):
			i += 2
		}
	}
	return append(dst, key)
}

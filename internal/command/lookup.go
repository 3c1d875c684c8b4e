package command

const (
	indexBits = 10
	indexSize = 1 << indexBits
)

// index is an open-addressed hash table of the top-level commands, apart from
// those of modules. It is about a third full, so probes are short and always end
// at an empty slot.
var index [indexSize]*Command

// modules holds the commands of the modules that come with Redis. Their names
// are too much alike for slot, and would lengthen the probes of all others.
var modules = map[string]*Command{}

func init() {
	// The commands of Redis 7.0 go in first, so that none is found later for a newer one.
	for _, newer := range []Flags{0, Newer} {
		for _, c := range commands {
			if c.Flags&Newer == newer {
				c.applyPolicy()
				add(c)
			}
		}
	}
	for i, c := range All() {
		c.Index = i + 1
	}
}

func add(c *Command) {
	if c.Flags&Module != 0 {
		modules[c.Name] = c
		return
	}
	i := slot([]byte(c.Name))
	for index[i] != nil {
		i = (i + 1) % indexSize
	}
	index[i] = c
}

// BuiltIn is Lookup for the whole table, the commands of modules included.
func BuiltIn(name []byte) *Command {
	if c := Lookup(name); c != nil {
		return c
	}
	return lookupIn(modules, name)
}

// maxNameBytes lets lookupIn fold a name on its stack. A command with a longer
// name stays unknown.
const maxNameBytes = 64

func lookupIn(byName map[string]*Command, name []byte) *Command {
	if len(name) > maxNameBytes {
		return nil
	}
	var room [maxNameBytes]byte
	return byName[string(appendLowerCase(room[:0], name))]
}

func appendLowerCase(dst, name []byte) []byte {
	for _, b := range name {
		if b-'A' < 26 {
			b += 'a' - 'A'
		}
		dst = append(dst, b)
	}
	return dst
}

// Lookup finds a command that is not a module's by name in any letter case, or
// returns nil. It borrows name.
func Lookup(name []byte) *Command {
	if len(name) < 2 {
		return nil
	}
	for i := slot(name); ; i = (i + 1) % indexSize {
		if c := index[i]; c == nil || IsWord(name, c.Name) {
			return c
		}
	}
}

// All returns every command in order of name, each followed by its subcommands.
func All() []*Command {
	var all []*Command
	for _, c := range commands {
		all = append(append(all, c), c.subcommands...)
	}
	return all
}

// slot hashes the length and four bytes of a name of two bytes or more, so its
// cost does not depend on what a client sends.
func slot(name []byte) uint32 {
	const lowerCase = 0x20202020
	n := len(name)
	sample := uint32(name[0]) | uint32(name[1])<<8 | uint32(name[n/2])<<16 | uint32(name[n-1])<<24
	return ((sample | lowerCase) + uint32(n)) * 0x9E3779B1 >> (32 - indexBits)
}

// IsWord reports whether arg is the lower-case word, ignoring ASCII case only, as the server does.
func IsWord(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, b := range arg {
		if b-'A' < 26 {
			b += 'a' - 'A'
		}
		if b != word[i] {
			return false
		}
	}
	return true
}

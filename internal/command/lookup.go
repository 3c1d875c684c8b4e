package command

const (
	indexBits = 10
	indexSize = 1 << indexBits
)

// index is an open-addressed hash table of the top-level commands. It is about
// a quarter full, so probes are short and always end at an empty slot.
var index [indexSize]*Command

func init() {
	addNewer()
	for _, c := range commands {
		c.applyPolicy()
		i := slot([]byte(c.Name))
		for index[i] != nil {
			i = (i + 1) % indexSize
		}
		index[i] = c
	}
	for i, c := range All() {
		c.Index = i + 1
	}
}

// Lookup finds a command by name in any letter case, or returns nil. It borrows name.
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

package explain

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"unicode/utf8"

	"nuthatch/internal/placement"
)

// Samples is how many keys a sampled share rests on. Nineteen times in twenty it
// is then within 0.4 of a percentage point of the share of all keys of their shape.
const Samples = 1 << 16

// maxPinKinds bounds the work for a file that changes a great many pins.
const maxPinKinds = 32

// A kind is a shape of key: a prefix, a random word, and perhaps a random tag.
type kind struct {
	name, prefix, tag string
	highBytes         bool // a random letter that is not ASCII comes before the word
}

// affectedKinds lists the keys whose hashed bytes the change alters.
func (c change) affectedKinds() (kinds []kind) {
	from, to := c.from.Placement, c.to.Placement
	if from.Tag != to.Tag {
		for _, tag := range []string{from.Tag, to.Tag} {
			if tag != "" {
				kinds = append(kinds, kind{name: fmt.Sprintf(`keys with a "%s" tag`, Printable(tag)), tag: tag})
			}
		}
	}
	if from.UnsignedBytes != to.UnsignedBytes {
		kinds = append(kinds, kind{name: "keys with bytes above 127", highBytes: true})
	}
	pins := c.changedPins()
	for _, pin := range pins[:min(len(pins), maxPinKinds)] {
		kinds = append(kinds, kind{name: fmt.Sprintf(`keys that start with "%s"`, Printable(pin)), prefix: pin})
	}
	return kinds
}

func (c change) changedPins() []string {
	from, to := c.from.Placement.Pins, c.to.Placement.Pins
	return slices.DeleteFunc(slices.Concat(from, to), func(pin string) bool {
		return slices.Contains(from, pin) && slices.Contains(to, pin)
	})
}

// sample is seeded, so that one change always gets one answer.
func (c change) sample(k kind) map[placement.Pair]float64 {
	random := rand.New(rand.NewPCG(1, 2))
	alphabet := strings.Map(func(r rune) rune {
		if strings.ContainsRune(c.from.Placement.Tag+c.to.Placement.Tag, r) {
			return -1
		}
		return r
	}, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789")
	appendWord := func(key []byte) []byte {
		for range 8 + random.IntN(8) {
			key = append(key, alphabet[random.IntN(len(alphabet))])
		}
		return key
	}
	shares := map[placement.Pair]float64{}
	var key []byte
	for range Samples {
		key = append(key[:0], k.prefix...)
		if k.highBytes {
			key = utf8.AppendRune(key, utf8.RuneSelf+random.Int32N(0x9000))
		}
		key = appendWord(key)
		if k.tag != "" {
			key = append(appendWord(append(key, k.tag[0])), k.tag[1])
		}
		shares[placement.Pair{From: c.from.place(key, random), To: c.to.place(key, random)}] += 1.0 / Samples
	}
	return shares
}

func (l layout) place(key []byte, random *rand.Rand) int {
	if l.random() {
		return l.keys.Pick(random.Uint64())
	}
	return l.keys.Locate(key)
}

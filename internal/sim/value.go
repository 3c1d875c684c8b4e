package sim

import (
	"bytes"
	"strconv"
)

// A value stands for bytes that begin with the id of the request that stored
// them, and go on in a way that depends on it. The zero value is a miss.
type value struct{ id, fillerBytes int }

const fillerOffsets = 4093

// filler is noise, strewn with what a parser that lost its place would take for framing.
var filler = func() (noise []byte) {
	for d := newDice(1); len(noise) < 256<<10+fillerOffsets; {
		noise = strconv.AppendUint(noise, d.Uint64(), 36)
		noise = append(noise, oneOf(d, "\r\n", "\r\nEND\r\n", "\r\n$-1\r\n", "\r\n+OK\r\n", "*1\r\n", "\x00", " ")...)
	}
	return noise
}()

func (v value) hit() bool { return v.id != 0 }

func (v value) head() string { return strconv.Itoa(v.id) + ":" }

func (v value) tail() []byte { return filler[v.id*61%fillerOffsets:][:v.fillerBytes] }

func (v value) len() int { return len(v.head()) + v.fillerBytes }

func (v value) appendTo(dst []byte) []byte { return append(append(dst, v.head()...), v.tail()...) }

// is reports whether data is v, where nil is a miss.
func (v value) is(data []byte) bool {
	if !v.hit() {
		return data == nil
	}
	tail, ok := bytes.CutPrefix(data, []byte(v.head()))
	return ok && bytes.Equal(tail, v.tail())
}

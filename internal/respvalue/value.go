// Package respvalue decodes RESP2 replies into trees of values. It is for the
// control plane, which needs what a reply says and can afford to allocate.
package respvalue

import (
	"iter"
	"strconv"
)

// A Kind is the first byte of a value on the wire.
type Kind byte

// The kinds. A null string and a null array are both Null.
const (
	Null    Kind = 0
	Status  Kind = '+'
	Error   Kind = '-'
	Integer Kind = ':'
	Bulk    Kind = '$'
	Array   Kind = '*'
)

// A Value is a reply or a part of one. Its methods return zero values for what
// it does not hold, so a reply of an unexpected shape can be walked safely.
type Value struct {
	Kind  Kind
	Text  string // of anything but an array
	Items []Value
}

// At returns item i of an array.
func (v Value) At(i int) Value {
	if i < len(v.Items) {
		return v.Items[i]
	}
	return Value{}
}

// Int returns an integer, or a string that spells one.
func (v Value) Int() int {
	n, err := strconv.Atoi(v.Text)
	if err != nil {
		return 0
	}
	return n
}

// Has reports whether an array has text among its items.
func (v Value) Has(text string) bool {
	for _, item := range v.Items {
		if item.Text == text {
			return true
		}
	}
	return false
}

// Fields yields the names and values of an array in which they alternate.
func (v Value) Fields() iter.Seq2[string, Value] {
	return func(yield func(string, Value) bool) {
		for i := 0; i+1 < len(v.Items); i += 2 {
			if !yield(v.Items[i].Text, v.Items[i+1]) {
				return
			}
		}
	}
}

// Field returns the first of Fields with the given name.
func (v Value) Field(name string) Value {
	for field, value := range v.Fields() {
		if field == name {
			return value
		}
	}
	return Value{}
}

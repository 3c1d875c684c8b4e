package config

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\uFEFF"

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// decodeText returns the file as UTF-8 with LF line ends and no byte-order mark.
func decodeText(data []byte) (string, *note) {
	if len(data) > maxFileBytes {
		return "", &note{line: 1, text: "the file is larger than " + FormatSize(maxFileBytes) + "; want a YAML file of pools"}
	}
	if order := utf16Order(data); order != nil {
		data = fromUTF16(data, order)
	}
	text := lineEnds.Replace(strings.TrimLeft(string(data), byteOrderMark))
	line := 1
	for i, r := range text {
		switch {
		case r == '\n':
			line++
		case r == utf8.RuneError && !strings.HasPrefix(text[i:], "\uFFFD"):
			// Guessing a code page could change a password or a node name.
			return "", &note{line: line, text: "this line is not valid UTF-8 or UTF-16; save the file as UTF-8"}
		case unicode.IsControl(r) && r != '\t' && r != '\u0085':
			return "", &note{line: line, text: fmt.Sprintf("found the control character %U; remove it, and save the file as UTF-8", r)}
		}
	}
	return text, nil
}

// isMarked reports whether text starts with the byte-order mark of UTF-8 or UTF-16.
func isMarked(text string) bool {
	return strings.HasPrefix(text, byteOrderMark) || strings.HasPrefix(text, "\xFF\xFE") || strings.HasPrefix(text, "\xFE\xFF")
}

// utf16Order returns the byte order of a UTF-16 file, or nil for any other.
// Without a mark, the zero half of a leading ASCII character gives it away.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case bytes.HasPrefix(data, []byte{0xFF, 0xFE}) || data[1] == 0:
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xFE, 0xFF}) || data[0] == 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 converts data to UTF-8. At the first damage it stops with a byte
// that is not UTF-8 either, so that the caller reports the line.
func fromUTF16(data []byte, order binary.ByteOrder) []byte {
	const invalid = 0xFF
	var text []byte
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		text = utf8.AppendRune(text, r)
	}
	if len(data) > 0 {
		text = append(text, invalid)
	}
	return text
}

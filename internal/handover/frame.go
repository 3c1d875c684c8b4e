package handover

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
)

// A frame is magic, the length of the JSON (32 bits, big-endian), the length of
// the input (64 bits), the JSON and the input.
const (
	magic       = "NUTH"
	headerBytes = 16
)

// appendHead appends all of m's frame but the input, which can be large.
func appendHead(dst []byte, m Message) ([]byte, error) {
	text, err := json.Marshal(m)
	if err != nil {
		return nil, err
	}
	if uint64(len(text)) > math.MaxUint32 {
		return nil, fmt.Errorf("a %s message of %d bytes is too long", m.Type, len(text))
	}
	dst = append(dst, magic...)
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(text)))
	dst = binary.BigEndian.AppendUint64(dst, uint64(len(m.Input)))
	return append(dst, text...), nil
}

// Decode reads one frame and not a byte more. It returns io.EOF only between frames.
func Decode(r io.Reader) (m Message, err error) {
	var header [headerBytes]byte
	n, err := io.ReadFull(r, header[:])
	if n >= len(magic) && string(header[:len(magic)]) != magic {
		return m, fmt.Errorf("unknown handover format: a frame begins with %q, want %q", header[:len(magic)], magic)
	}
	if err != nil {
		return m, err
	}
	text, err := readBlock(r, uint64(binary.BigEndian.Uint32(header[4:])))
	if err != nil {
		return m, err
	}
	if err := json.Unmarshal(text, &m); err != nil {
		return m, fmt.Errorf("unknown handover format: %w", err)
	}
	m.Input, err = readBlock(r, binary.BigEndian.Uint64(header[8:]))
	return m, err
}

// readBlock reserves no memory for bytes that have not arrived.
func readBlock(r io.Reader, size uint64) ([]byte, error) {
	if size == 0 {
		return nil, nil
	}
	var block bytes.Buffer
	_, err := io.CopyN(&block, r, int64(min(size, math.MaxInt64)))
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return block.Bytes(), err
}

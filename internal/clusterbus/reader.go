package clusterbus

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// ErrTooLarge means that a frame declares more than the Reader's limit.
var ErrTooLarge = errors.New("frame too large")

// A FrameError says which frame of a stream could not be read, and why.
type FrameError struct {
	Offset int64 // of the frame's first byte
	Err    error
}

func (e *FrameError) Error() string { return fmt.Sprintf("frame at offset %d: %v", e.Offset, e.Err) }
func (e *FrameError) Unwrap() error { return e.Err }

// A Reader decodes a stream of frames. It reads nothing past the frame that it
// returns, and its memory follows the bytes that arrive, not a declared length.
type Reader struct {
	from          io.Reader
	maxFrameBytes int64
	offset        int64
	err           error // nothing marks where a next frame starts, so it is final
}

// NewReader returns a Reader that refuses frames longer than maxFrameBytes.
func NewReader(from io.Reader, maxFrameBytes int64) *Reader {
	return &Reader{from: from, maxFrameBytes: maxFrameBytes}
}

// Next returns the next frame. The error is io.EOF if the stream ends between
// frames, and otherwise a *FrameError.
func (r *Reader) Next() (*Frame, error) {
	if r.err != nil {
		return nil, r.err
	}
	var buf bytes.Buffer
	f, err := r.read(&buf)
	switch {
	case err == nil:
		r.offset += int64(buf.Len())
		return f, nil
	case buf.Len() == 0 && errors.Is(err, errTruncated):
		r.err = io.EOF
	default:
		r.err = &FrameError{Offset: r.offset, Err: err}
	}
	return nil, r.err
}

// read makes each check as soon as its bytes are in, so that a peer that
// speaks another protocol is not waited for.
func (r *Reader) read(buf *bytes.Buffer) (*Frame, error) {
	if err := r.fill(buf, prefixBytes, prefixBytes); err != nil {
		return nil, err
	}
	length, err := checkPrefix(buf.Bytes())
	if err != nil {
		return nil, err
	}
	if length > r.maxFrameBytes {
		return nil, fmt.Errorf("%w: length %d is over the limit of %d bytes", ErrTooLarge, length, r.maxFrameBytes)
	}
	if err := r.fill(buf, lightHeaderBytes, length); err != nil {
		return nil, err
	}
	f, err := begin(buf.Bytes(), length)
	if err != nil {
		return nil, err
	}
	if err := r.fill(buf, length, length); err != nil {
		return nil, err
	}
	return f, f.finish(buf.Bytes())
}

var errTruncated = errors.New("truncated")

// fill reads until buf has size bytes, of the due bytes known to be coming.
func (r *Reader) fill(buf *bytes.Buffer, size, due int64) error {
	_, err := io.CopyN(buf, r.from, size-int64(buf.Len()))
	if err == io.EOF {
		return fmt.Errorf("%w: the input ends after %d of %d bytes", errTruncated, buf.Len(), due)
	}
	return err
}

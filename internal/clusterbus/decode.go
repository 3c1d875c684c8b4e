package clusterbus

import (
	"bytes"
	"errors"
	"fmt"
)

// ErrSignature means that the bytes are not the start of a frame. It does not
// quote them, because they could come from the middle of a secret.
var ErrSignature = errors.New(`bad signature: a frame begins with "` + signature + `"`)

// A VersionError is a protocol version other than 0 and 1.
type VersionError uint16

func (v VersionError) Error() string {
	return fmt.Sprintf("unsupported protocol version %d, want 0 or 1", uint16(v))
}

// checkPrefix returns the length that a frame's first 8 bytes declare.
func checkPrefix(b []byte) (int64, error) {
	if string(b[:len(signature)]) != signature {
		return 0, ErrSignature
	}
	length := int64(be.Uint32(b[lengthAt:]))
	if length < lightHeaderBytes {
		return 0, fmt.Errorf("length %d is less than the smallest header, %d bytes", length, lightHeaderBytes)
	}
	return length, nil
}

// begin reads and checks what a frame's first 16 bytes settle.
func begin(b []byte, length int64) (*Frame, error) {
	kind := be.Uint16(b[typeAt:])
	f := &Frame{Version: be.Uint16(b[versionAt:]), Type: Type(kind &^ lightBit), Light: kind&lightBit != 0}
	if err := f.checkKind(); err != nil {
		return nil, err
	}
	if length < int64(f.headerLen()) {
		return nil, fmt.Errorf("length %d is less than the %d bytes of a version %d header", length, f.headerLen(), f.Version)
	}
	return f, nil
}

func (f *Frame) checkKind() error {
	switch {
	case int(f.Version) >= len(headerBytes):
		return VersionError(f.Version)
	case f.Light && f.Version == 0:
		return errors.New("version 0 has no light header")
	case f.Light && !f.Type.mayBeLight():
		return fmt.Errorf("%v cannot have a light header", f.Type)
	}
	return nil
}

func (f *Frame) headerLen() int {
	if f.Light {
		return lightHeaderBytes
	}
	return headerBytes[f.Version]
}

// finish copies the rest of f out of b, which is the whole frame that begin accepted.
func (f *Frame) finish(b []byte) error {
	if !f.Light {
		f.move(source(b), f.Version)
	}
	if err := f.decodeBody(b[f.headerLen():]); err != nil {
		return fmt.Errorf("%v of length %d: %w", f.Type, len(b), err)
	}
	return nil
}

func (f *Frame) decodeBody(body []byte) error {
	switch f.Type {
	case TypePing, TypePong, TypeMeet:
		return f.decodeGossip(body)
	case TypePublish, TypePublishShard:
		return f.decodePublish(body)
	case TypeModule:
		return f.decodeModule(body)
	case TypeAuthRequest, TypeAuthAck, TypeManualFailover:
		return checkBody(body, 0)
	case TypeFail:
		if err := checkBody(body, idBytes); err != nil {
			return err
		}
		f.Fail = &Fail{ID: idOf(body)}
	case TypeUpdate:
		if err := checkBody(body, updateBytes); err != nil {
			return err
		}
		f.Update = new(Update)
		f.Update.move(source(body))
	default:
		f.Unknown = NewOpaque(body)
	}
	return nil
}

func checkBody(body []byte, want int64) error {
	if int64(len(body)) != want {
		return fmt.Errorf("the body has %d bytes, want %d", len(body), want)
	}
	return nil
}

func (f *Frame) decodeGossip(body []byte) (err error) {
	if need := int(f.GossipCount) * gossipBytes; len(body) < need {
		return fmt.Errorf("%d gossip entries need %d bytes, the body has %d", f.GossipCount, need, len(body))
	}
	for range f.GossipCount {
		var g Gossip
		g.move(source(body), f.Version)
		f.Gossip, body = append(f.Gossip, g), body[gossipBytes:]
	}
	for f.extended() && len(f.Extensions) < int(f.ExtensionCount) {
		if body, err = f.decodeExtension(body); err != nil {
			return fmt.Errorf("extension %d of %d %w", len(f.Extensions)+1, f.ExtensionCount, err)
		}
	}
	if len(body) > 0 {
		return fmt.Errorf("%d bytes are left after %d gossip entries and %d extensions", len(body), len(f.Gossip), len(f.Extensions))
	}
	return nil
}

func (f *Frame) decodeExtension(b []byte) (rest []byte, err error) {
	if len(b) < extensionHeadBytes {
		return nil, errors.New("begins past the end")
	}
	length := int64(be.Uint32(b))
	if length < extensionHeadBytes || length%8 != 0 {
		return nil, fmt.Errorf("has length %d, want a positive multiple of 8", length)
	}
	if length > int64(len(b)) {
		return nil, fmt.Errorf("has length %d with only %d bytes left", length, len(b))
	}
	f.Extensions = append(f.Extensions, Extension{be.Uint16(b[4:]), NewOpaque(b[extensionHeadBytes:length])})
	return b[length:], nil
}

func (f *Frame) decodePublish(body []byte) error {
	if len(body) < publishHeadBytes {
		return fmt.Errorf("the body has %d bytes, want %d or more", len(body), publishHeadBytes)
	}
	split := publishHeadBytes + int64(be.Uint32(body))
	if err := checkBody(body, split+int64(be.Uint32(body[4:]))); err != nil {
		return err
	}
	f.Publish = &Publish{Channel: bytes.Clone(body[publishHeadBytes:split]), Message: bytes.Clone(body[split:])}
	return nil
}

func (f *Frame) decodeModule(body []byte) error {
	if len(body) < moduleHeadBytes {
		return fmt.Errorf("the body has %d bytes, want %d or more", len(body), moduleHeadBytes)
	}
	if err := checkBody(body, moduleHeadBytes+int64(be.Uint32(body[8:]))); err != nil {
		return err
	}
	f.Module = &Module{ID: [8]byte(body), Subtype: body[12], Payload: bytes.Clone(body[moduleHeadBytes:])}
	return nil
}

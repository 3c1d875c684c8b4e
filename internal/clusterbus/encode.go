package clusterbus

import (
	"errors"
	"fmt"
	"math"
)

// Len returns the number of bytes that f takes on the wire. f is a frame
// that Reader returned or that Append accepts.
func (f *Frame) Len() int {
	n := f.headerLen()
	switch f.Type {
	case TypePing, TypePong, TypeMeet:
		n += len(f.Gossip) * gossipBytes
		for _, e := range f.Extensions {
			n += extensionHeadBytes + e.Data.Len()
		}
	case TypeAuthRequest, TypeAuthAck, TypeManualFailover:
	case TypeFail:
		n += idBytes
	case TypePublish, TypePublishShard:
		n += publishHeadBytes + len(f.Publish.Channel) + len(f.Publish.Message)
	case TypeUpdate:
		n += updateBytes
	case TypeModule:
		n += moduleHeadBytes + len(f.Module.Payload)
	default:
		n += f.Unknown.Len()
	}
	return n
}

// Append appends the encoding of f to dst. Reserved bytes are written as zeros,
// and fields that f's version or light header lacks are left out.
func (f *Frame) Append(dst []byte) ([]byte, error) {
	if err := f.checkEncodable(); err != nil {
		return dst, err
	}
	start := len(dst)
	dst = append(dst, make([]byte, f.Len())...)
	s := &sink{to: dst[start:]}
	f.encodeHeader(s)
	s.to = s.to[f.headerLen():]
	f.encodeBody(s)
	if s.err != nil {
		return dst[:start], s.err
	}
	return dst, nil
}

func (f *Frame) checkEncodable() error {
	if err := f.checkKind(); err != nil {
		return err
	}
	for _, e := range f.Extensions {
		if e.Data.Len()%8 != 0 {
			return fmt.Errorf("extension type %d has %d bytes of data, want a multiple of 8", e.Type, e.Data.Len())
		}
	}
	switch {
	case f.Type&lightBit != 0:
		return fmt.Errorf("type %d is out of range", f.Type)
	case len(f.Extensions) > 0 && !f.extended():
		return errors.New("extensions need a version 1 PING, PONG or MEET with ExtData set")
	case (f.Type == TypeFail) != (f.Fail != nil),
		(f.Type == TypePublish || f.Type == TypePublishShard) != (f.Publish != nil),
		(f.Type == TypeUpdate) != (f.Update != nil),
		(f.Type == TypeModule) != (f.Module != nil),
		!f.Type.gossips() && len(f.Gossip) > 0,
		f.Type.known() && f.Unknown.Len() > 0:
		return fmt.Errorf("the body is not that of a %v", f.Type)
	case max(len(f.Gossip), len(f.Extensions)) > math.MaxUint16, int64(f.Len()) > math.MaxUint32:
		return fmt.Errorf("the %v is too large for its length fields", f.Type)
	}
	return nil
}

func (f *Frame) encodeHeader(s *sink) {
	copy(s.to, signature)
	be.PutUint32(s.to[lengthAt:], uint32(len(s.to)))
	be.PutUint16(s.to[versionAt:], f.Version)
	if f.Light {
		be.PutUint16(s.to[typeAt:], uint16(f.Type)|lightBit)
		return
	}
	be.PutUint16(s.to[typeAt:], uint16(f.Type))
	h := f.Header
	if f.Type.gossips() {
		h.GossipCount = uint16(len(f.Gossip))
	}
	if f.extended() {
		h.ExtensionCount = uint16(len(f.Extensions))
	}
	h.move(s, f.Version)
}

func (f *Frame) encodeBody(s *sink) {
	switch {
	case f.Type.gossips():
		f.encodeGossip(s)
	case f.Fail != nil:
		s.id(0, &f.Fail.ID)
	case f.Update != nil:
		f.Update.move(s)
	case f.Publish != nil:
		be.PutUint32(s.to, uint32(len(f.Publish.Channel)))
		be.PutUint32(s.to[4:], uint32(len(f.Publish.Message)))
		s.bytes(publishHeadBytes, f.Publish.Channel)
		s.bytes(publishHeadBytes+len(f.Publish.Channel), f.Publish.Message)
	case f.Module != nil:
		s.bytes(0, f.Module.ID[:])
		be.PutUint32(s.to[8:], uint32(len(f.Module.Payload)))
		s.to[12] = f.Module.Subtype
		s.bytes(moduleHeadBytes, f.Module.Payload)
	default:
		copy(s.to, f.Unknown.reveal())
	}
}

func (f *Frame) encodeGossip(s *sink) {
	for _, g := range f.Gossip {
		g.move(s, f.Version)
		s.to = s.to[gossipBytes:]
	}
	for _, e := range f.Extensions {
		length := extensionHeadBytes + e.Data.Len()
		be.PutUint32(s.to, uint32(length))
		be.PutUint16(s.to[4:], e.Type)
		copy(s.to[extensionHeadBytes:], e.Data.reveal())
		s.to = s.to[length:]
	}
}

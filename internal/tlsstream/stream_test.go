package tlsstream

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

// A pair is the two ends of a connection, and the records that each has sent.
type pair struct {
	client, server     *Stream
	toServer, toClient bytes.Buffer
}

func newPair(t *testing.T, keys *testbed.TLS, version uint16) *pair {
	near, far := net.Pipe()
	defer near.Close()
	defer far.Close()
	p, connected := new(pair), make(chan error)
	go func() {
		config := keys.CA.Client(nil)
		config.MaxVersion = version
		var err error
		p.client, err = Connect(t.Context(), near, config)
		connected <- err
	}()
	var err error
	p.server, err = Accept(t.Context(), far, &tls.Config{Certificates: []tls.Certificate{keys.Cert.Pair}, SessionTicketsDisabled: true})
	testbed.Check(t, errors.Join(err, <-connected))
	p.client.Attach(func(records []byte) { p.toServer.Write(records) })
	p.server.Attach(func(records []byte) { p.toClient.Write(records) })
	return p
}

// decryptAll overwrites each piece after it has been given, as an engine does.
func decryptAll(s *Stream, pieces ...[]byte) (all string, err error) {
	plain := make([]byte, RecordBytes+100)
	for _, piece := range pieces {
		piece = bytes.Clone(piece)
		for rest := piece; len(rest) > 0 && err == nil; {
			var text []byte
			text, rest, err = s.Decrypt(plain, rest)
			all += string(text)
		}
		clear(piece)
	}
	return all, err
}

// This also pins what crypto/tls does after a temporary error, which it does not promise.
func TestRecordsMayBeSplitAtEveryByte(t *testing.T) {
	keys := testbed.NewTLS(t)
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		p := newPair(t, keys, version)
		for cut, size := 0, 0; cut <= size; cut++ {
			p.toServer.Reset()
			for _, text := range []string{"GET a\r\n", "x", "GET b\r\n"} {
				testbed.Check(t, p.client.Encrypt([]byte(text)))
			}
			records := p.toServer.Bytes()
			size = len(records)
			if got, err := decryptAll(p.server, records[:cut], records[cut:]); got != "GET a\r\nxGET b\r\n" || err != nil {
				t.Fatalf("version %x, cut at %d: got %q, %v", version, cut, got, err)
			}
		}

		p.toServer.Reset()
		long := strings.Repeat("0123456789", 4000)
		testbed.Check(t, p.client.Encrypt([]byte(long)))
		p.client.Finish()
		var singly [][]byte
		for i := range p.toServer.Len() {
			singly = append(singly, p.toServer.Bytes()[i:i+1])
		}
		if got, err := decryptAll(p.server, singly...); got != long || !errors.Is(err, io.EOF) {
			t.Errorf("version %x, a byte at a time: got %d bytes, %v", version, len(got), err)
		}
		if held := p.server.InputBytes(); held < RecordBytes || held > 2*RecordBytes {
			t.Errorf("its buffer is said to have %d bytes", held)
		}
	}
}

func TestManyRecordsInOnePieceAreAllReturned(t *testing.T) {
	p, want := newPair(t, testbed.NewTLS(t), tls.VersionTLS13), ""
	for size := range 40 {
		text := strings.Repeat(string(rune('a'+size)), size*size*13)
		testbed.Check(t, p.server.Encrypt([]byte(text)))
		want += text
	}
	if got, err := decryptAll(p.client, p.toClient.Bytes()); got != want || err != nil {
		t.Errorf("got %d of %d bytes, %v", len(got), len(want), err)
	}
}

func TestADamagedRecordIsAnErrorAfterTheGoodOnes(t *testing.T) {
	p := newPair(t, testbed.NewTLS(t), tls.VersionTLS13)
	testbed.Check(t, errors.Join(p.client.Encrypt([]byte("good")), p.client.Encrypt([]byte("bad"))))
	records := p.toServer.Bytes()
	records[len(records)-1]++
	if got, err := decryptAll(p.server, records); got != "good" || err == nil || errors.Is(err, io.EOF) {
		t.Errorf("got %q, %v", got, err)
	}
}

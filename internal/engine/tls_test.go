package engine

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

func listenerTLS(keys *testbed.TLS) []string {
	return []string{"tls_cert: " + keys.Cert.CertFile, "tls_key: " + keys.Cert.KeyFile}
}

// startTLSRig has TLS on both sides of an echo.
func startTLSRig(t *testing.T, keys *testbed.TLS, o rigOptions) *rig {
	server := startServer(t, func(conn net.Conn) {
		echo(tls.Server(conn, &tls.Config{Certificates: []tls.Certificate{keys.Cert.Pair}}))
	})
	return o.start(t, server, append(keys.PoolKeys(), listenerTLS(keys)...)...)
}

func (r *rig) dialTLS(keys *testbed.TLS) *testbed.Conn {
	c := r.dial()
	c.Socket = tls.Client(c.Socket, keys.CA.Client(nil))
	c.Reader.Reset(c.Socket)
	return c
}

func expectEcho(socket net.Conn, want string) error {
	got := make([]byte, len(want))
	if _, err := io.ReadFull(socket, got); err != nil || string(got) != want {
		return fmt.Errorf("got %.80q (%v), want %.80q", got, err, want) //nolint:errorlint // may be nil
	}
	return nil
}

func TestEchoOfEverySizeOverTLS(t *testing.T) {
	keys := testbed.NewTLS(t)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		client := startTLSRig(t, keys, rigOptions{Options: Options{Kind: kind}}).dialTLS(keys)
		for _, size := range []int{0, 1, 4 << 10, 16<<10 - 30, 64 << 10, 1 << 20, 6 << 20, 100} {
			roundTrip(client, set(size))
		}
		client.Trickle(get)
		client.Expect(get)
	})
}

func TestAHalfClosedTLSClientGetsAllItsReplies(t *testing.T) {
	keys, pipeline := testbed.NewTLS(t), strings.Repeat(set(100<<10), 50)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startTLSRig(t, keys, rigOptions{Options: Options{Kind: kind}})
		for _, end := range []func(*tls.Conn) error{
			(*tls.Conn).CloseWrite,
			func(c *tls.Conn) error { return c.NetConn().(*net.TCPConn).CloseWrite() }, // with no goodbye
		} {
			client := r.dialTLS(keys)
			client.Send(pipeline)
			testbed.Check(t, end(client.Socket.(*tls.Conn)))
			client.Expect(pipeline)
			client.ExpectClosed()
		}
		client := r.dialTLS(keys)
		client.Exchange(get+"QUIT\r\n", get+testbed.OK)
		client.ExpectClosed()
	})
}

func TestATLSClientThatNeverReadsIsClosedAlone(t *testing.T) {
	keys, request := testbed.NewTLS(t), set(200<<10)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		r := startTLSRig(t, keys, rigOptions{Options: Options{Kind: kind}, memory: 8 << 20})
		deaf, other := r.dialTLS(keys), r.dialTLS(keys)
		roundTrip(other, get)
		for sent := 0; deaf.Write(request) == nil; sent++ {
			if held := r.buffered(); held > 10<<20 || sent > 1000 {
				t.Fatalf("%d bytes are buffered after %d requests", held, sent)
			}
		}
		roundTrip(other, get)
		r.expectClients(1)
	})
}

func TestAnIdleTLSClientHasNoGoroutineAndItsBufferIsCounted(t *testing.T) {
	const clients = 50
	keys := testbed.NewTLS(t)
	onEngines(t, []Kind{Uring, Epoll}, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, 1, startServer(t, echo), listenerTLS(keys)...)
		roundTrip(r.dialTLS(keys), get)
		before := runtime.NumGoroutine()
		for range clients {
			roundTrip(r.dialTLS(keys), get)
		}
		testbed.Eventually(t, "nothing to be held", func() bool { return runtime.NumGoroutine() <= before && r.buffered() == 0 })

		large := r.dialTLS(keys)
		roundTrip(large, set(1<<20))
		testbed.Eventually(t, "a record's room to be held", func() bool { return r.buffered()>>10 == 20 })
		large.Close()
		testbed.Eventually(t, "that to be freed", func() bool { return r.buffered() == 0 })
	})
}

func TestStopEndsAHandshakeThatHangs(t *testing.T) {
	keys := testbed.NewTLS(t)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		dialed := make(chan struct{})
		server := startServer(t, func(conn net.Conn) {
			close(dialed)
			silent(conn)
		})
		r := startRig(t, kind, 1, server, append(keys.PoolKeys(), append(listenerTLS(keys), "preconnect: true")...)...)
		mute := r.dial()
		<-dialed
		r.expectClients(1)
		r.Stop()
		mute.ExpectClosed()
	})
}

// A recordWriter writes a TLS 1.3 client's records from its secret, because
// crypto/tls answers a key update and never asks for one.
type recordWriter struct {
	t        *testing.T
	secret   []byte
	sequence byte
}

func (w *recordWriter) expand(label string, size int) []byte {
	label = "tls13 " + label
	key, err := hkdf.Expand(sha256.New, w.secret, string([]byte{0, byte(size), byte(len(label))})+label+"\x00", size)
	testbed.Check(w.t, err)
	return key
}

func (w *recordWriter) record(kind byte, content string) string {
	block, err := aes.NewCipher(w.expand("key", 16))
	testbed.Check(w.t, err)
	aead, err := cipher.NewGCM(block)
	testbed.Check(w.t, err)
	nonce := w.expand("iv", aead.NonceSize())
	nonce[len(nonce)-1] ^= w.sequence
	w.sequence++
	header := []byte{23, 3, 3, 0, byte(len(content) + 1 + aead.Overhead())}
	return string(header) + string(aead.Seal(nil, nonce, append([]byte(content), kind), header))
}

func (w *recordWriter) data(text string) string { return w.record(23, text) }

// keyUpdate also asks the peer to update its own key.
func (w *recordWriter) keyUpdate() string {
	record := w.record(22, "\x18\x00\x00\x01\x01")
	w.secret, w.sequence = w.expand("traffic upd", sha256.Size), 0
	return record
}

func TestKeyUpdatesAreFollowedAndAnswered(t *testing.T) {
	keys := testbed.NewTLS(t)
	onEveryEngine(t, func(t *testing.T, kind Kind) {
		raw := startRig(t, kind, 1, startServer(t, echo), listenerTLS(keys)...).dial()
		var secrets strings.Builder
		config := keys.CA.Client(nil)
		config.KeyLogWriter = &secrets
		client := tls.Client(raw.Socket, config)
		testbed.Check(t, client.Handshake())
		if suite := client.ConnectionState().CipherSuite; suite != tls.TLS_AES_128_GCM_SHA256 {
			t.Fatalf("this test cannot write records of %s", tls.CipherSuiteName(suite))
		}
		_, line, _ := strings.Cut(secrets.String(), "CLIENT_TRAFFIC_SECRET_0 ")
		secret, err := hex.DecodeString(strings.Fields(line)[1])
		testbed.Check(t, err)
		w := &recordWriter{t: t, secret: secret}

		testbed.Check(t, client.SetReadDeadline(time.Now().Add(testbed.Patience)))
		for _, send := range []func(string){raw.Send, raw.Trickle, raw.Send} {
			send(w.data(get[:7]) + w.keyUpdate() + w.data(get[7:]))
			testbed.Check(t, expectEcho(client, get))
		}
	})
}

package memcache

import (
	"bufio"
	"bytes"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

var (
	seed   = flag.Uint64("seed", 1, "seed of the differential test")
	rounds = flag.Int("rounds", 6000, "requests in the differential test")
)

const patience = 30 * time.Second

// startMemcached returns the socket of a private memcached, which takes values of up to 1 MiB.
func startMemcached(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "memcache") // t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket := filepath.Join(dir, "s")
	// incr pads a value or replaces it depending on whether a background thread holds
	// the item, so those threads are off. -u counts only when the test runs as root.
	server := exec.Command(testbed.Find(t, "memcached"), "-s", socket, "-t", "1", "-m", "256", "-u", "root", "-o", "no_lru_maintainer,no_lru_crawler")
	if err := server.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		var conn net.Conn
		if conn, err = net.Dial("unix", socket); err == nil {
			_ = conn.Close()
			return socket
		}
	}
	t.Fatalf("memcached did not start: %v", err)
	return ""
}

// A peer is one connection to a memcached that lasts the whole test.
type peer struct {
	t       *testing.T
	conn    net.Conn
	replies *bufio.Reader
}

func newPeer(t *testing.T) *peer {
	t.Helper()
	conn, err := net.Dial("unix", startMemcached(t))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close() })
	return &peer{t, conn, bufio.NewReader(conn)}
}

// exchange returns all that memcached says to stream. A no-op marks the end, and
// is answered only if memcached is back between requests.
func (p *peer) exchange(stream string) string {
	p.t.Helper()
	_ = p.conn.SetDeadline(time.Now().Add(patience))
	if _, err := io.WriteString(p.conn, stream+"mn\r\n"); err != nil {
		p.t.Fatalf("sending %.300q: %v", stream, err)
	}
	var said []byte
	for {
		line, err := p.replies.ReadBytes('\n')
		if err != nil {
			p.t.Fatalf("after %.300q memcached said %.300q, then: %v", stream, said, err)
		}
		if bytes.Equal(line, []byte("MN\r\n")) {
			return string(said)
		}
		said = append(said, line...)
	}
}

// A twin gives each stream to one memcached directly and to another through the scanners.
type twin struct {
	t               *testing.T
	direct, backend *peer
	client          client
	size            func() int
	outcomes        map[string]int // how often each reply came
}

func newTwin(t *testing.T) *twin {
	return &twin{
		t: t, direct: newPeer(t), backend: newPeer(t), size: randomSizes(*seed),
		client: client{limits: Limits{MaxRequestBytes: 2 << 20}}, outcomes: map[string]int{},
	}
}

func (w *twin) compare(stream string) string {
	w.t.Helper()
	for rest := stream; len(rest) > 0; {
		n := min(w.size(), len(rest))
		w.client.feed(w.t, []byte(rest[:n]))
		rest = rest[n:]
	}
	for s := &w.client.scanner; s.state != inLine || len(s.line) > 0; { // finish what the stream left open
		filler := crlf
		if s.state == inBlock || s.state == skippingBlock {
			filler = strings.Repeat("x", max(0, s.left-len(crlf))) + crlf
		}
		if w.client.feed(w.t, []byte(filler)); w.client.closed() {
			w.t.Fatalf("%.300q lost framing", stream)
		}
		stream += filler
	}
	var got string
	for _, e := range w.client.events {
		got += w.serve(e)
	}
	w.client.events = nil
	if want := w.direct.exchange(stream); got != want {
		w.t.Fatalf("-seed=%d: %.400q\nthrough the scanners: %.300q\nfrom memcached:       %.300q", *seed, stream, got, want)
	}
	return got
}

func (w *twin) serve(e event) string {
	w.t.Helper()
	reply := e.reply
	if e.stale != "" {
		w.backend.exchange("delete " + e.stale + crlf)
	}
	if e.forward != "" {
		reply = w.backend.exchange(e.forward)
		if ends, err := scanReplies(w.t, reply, e.op, w.size); err != nil || len(ends) != 1 || ends[0] != len(reply) {
			w.t.Fatalf("-seed=%d: forwarded %.300q, want one reply, got %.300q: %v", *seed, e.forward, reply, err)
		}
	}
	if strings.HasPrefix(reply, "VALUE ") {
		w.outcomes["VALUE"]++
	} else {
		w.outcomes[reply]++
	}
	if e.noReply {
		return ""
	}
	return reply
}

// A generator makes valid requests and then damages them. Any word may end up as
// an expiry or a length, so no number is small enough to expire during the test,
// nor large enough to need much data.
type generator struct{ *rand.Rand }

var (
	someKeys    = []string{"a", "b", "c", "a", "b", "c", "noreply", "0", "a\r", "a\tb", "\x80\xff", longestKey}
	someNumbers = []string{"0", "0", "5000", "6000"}
	oddWords    = []string{
		"noreply", "noreply", "noreply\r", "NOREPLY", "x", "k" + longestKey, "\x00", "5000\x00", "\r", "\t",
		"-", "+", "-0", "+0", "00", "-1", "-5000", "+5000", "005000", "\t5000", "5000\tx", "5000\r", "5000x", "0x10", "5e3", "--1",
		"2147483646", "2147483647", "2147483648", "-2147483648", "4294967295", "4294967296", "4294972296", "-4294962296",
		"9223372036854775807", "9223372036854775808", "9223372036854775808\t-", "-9223372036854775808", "-9223372036854775809",
		"18446744073709551615", "18446744073709551616", "-18446744073709546616", "99999999999999999999999",
	}
)

func (g generator) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g generator) validWords() (words []string, block string) {
	op, key := OpGet+Op(g.IntN(int(OpVerbosity))), g.pick(someKeys...)
	words = []string{op.String()}
	switch {
	case op.Retrieval():
		if op.touches() {
			words = append(words, g.pick(someNumbers...))
		}
		for range 1 + g.IntN(1<<g.IntN(6)) {
			words = append(words, g.pick(someKeys[:len(someKeys)-1]...))
		}
		return append(words, key), ""
	case op.Storage():
		block = g.pick("", strings.Repeat(strings.Repeat("0", 499)+"\n", 10), strings.Repeat("version "+spaces(490)+crlf, 10))
		words = append(words, key, g.pick(someNumbers...), g.pick(someNumbers...), fmt.Sprint(len(block)))
		if op == OpCas {
			words = append(words, g.pick(someNumbers...))
		}
		return words, block + g.pick(crlf, crlf, crlf, crlf, "\n", "\n\n", "x\r\n", "")
	case op == OpVerbosity:
		return append(words, "0"), ""
	case op == OpDelete && g.IntN(2) == 0, op == OpVersion:
		return append(words, key), ""
	}
	return append(words, key, g.pick(someNumbers...)), ""
}

func (g generator) request() string {
	words, block := g.validWords()
	if g.IntN(4) == 0 {
		words = append(words, "noreply")
	}
	for range g.IntN(3) {
		switch i := g.IntN(len(words)); g.IntN(6) {
		case 0:
			words[i] = ""
		case 1:
			words[i] += " " + g.pick(oddWords...)
		case 2:
			words[i] = spaces(g.IntN(120)) + words[i] + " "
		default:
			words[i] = g.pick(oddWords...)
		}
	}
	return strings.Join(words, " ") + g.pick(crlf, crlf, crlf, "\n", "\r\r\n") + block
}

func TestDamagedRequestsBesideMemcached(t *testing.T) {
	w, g := newTwin(t), generator{rand.New(rand.NewPCG(*seed, 1))}
	for range *rounds {
		stream := g.request()
		if reply := w.compare(stream); reply == replyBadFormat && strings.Contains(stream, "gat") {
			// memcached touches the keys that precede a bad one; the proxy forwards nothing.
			w.direct.exchange("flush_all\r\n")
			w.backend.exchange("flush_all\r\n")
		}
	}
	for _, outcome := range []string{
		"VALUE", replyEnd, "STORED\r\n", "NOT_STORED\r\n", "EXISTS\r\n", "DELETED\r\n", "TOUCHED\r\n", "OK\r\n",
		replyError, replyBadFormat, replyBadDelete, replyBadExpiry, replyBadDelta, replyBadChunk,
	} {
		if w.outcomes[outcome] == 0 {
			t.Errorf("no request led to %q", outcome)
		}
	}
}

func TestConversationBesideMemcached(t *testing.T) {
	w := newTwin(t)
	w.compare("set n 0 0 2\r\n10\r\n")
	unique := strings.Fields(w.compare("gets n\r\n"))[4]
	for _, step := range []struct{ stream, want string }{
		{"cas n 4294967295 0 2 " + unique + "\r\n20\r\n", "STORED\r\n"},
		{"incr n +05\r\ndecr n 18 noreply\r\nincr n 0\r\n", "25\r\n7\r\n"},
		{"set n 0 -1 1\r\nx\r\nget n\r\n", "STORED\r\nEND\r\n"},
		{"gat 10\r\n", "END\r\n"},
		{"set big 0 0 1\r\nx\r\n", "STORED\r\n"},
		{"get" + strings.Repeat(" "+longestKey, 400) + " big\r\n", "VALUE big 0 1\r\nx\r\nEND\r\n"},
		{"append big 0 0 3000000\r\n", replyTooLarge},
		{"get big\r\n", "VALUE big 0 1\r\nx\r\nEND\r\n"},
		{"set big 0 0 3000000 noreply\r\n", ""}, // past the scanner's limit
		{"get big\r\n", "END\r\n"},
		{"set big 0 0 1500000\r\n", replyTooLarge}, // past memcached's only
	} {
		if got := w.compare(step.stream); got != step.want {
			t.Errorf("%.60q: got %q, want %q", step.stream, got, step.want)
		}
	}
}

var someMetaFlags = []string{
	"b", "c", "f", "h", "k", "k", "l", "q", "s", "t", "u", "v", "v", "x", "I", "O1", "O", "O\r", "Pp", "T9000", "N9000", "R1", "F7", "MA", "M",
	"C1", "C2", "C3", "E2", "D5", "Tx", "5", "_", "?", "{", "\r", "\x7f", "\x80", "noreply",
}

// metaRequest has a value that memcached would answer, if it took it for a command.
func (g generator) metaRequest() string {
	words, block := []string{g.pick("mg", "mg", "ms", "md", "ma", "me"), g.pick("a", "b", "YQ==", "YQpi", "noreply")}, ""
	if words[0] == "ms" {
		value := g.pick("7", "version")
		words, block = append(words, fmt.Sprint(len(value))), value+crlf
	}
	for range g.IntN(5) {
		words = append(words, g.pick(someMetaFlags...))
	}
	return strings.Join(words, " ") + crlf + block
}

// Unlike the error texts, this must hold whichever version of memcached is on the PATH.
func TestWhatIsForwardedGetsOneReplyThatFitsIt(t *testing.T) {
	server, g := newPeer(t), generator{rand.New(rand.NewPCG(*seed, 2))}
	for range *rounds {
		for _, e := range scanInReads(t, g.pick(g.request(), g.metaRequest()), Limits{}, always(math.MaxInt)) {
			if e.forward == "" {
				continue
			}
			var s ReplyScanner
			reply := server.exchange(e.forward)
			n, done, err := s.Scan([]byte(reply), e.op)
			if !done || n != len(reply) || e.op.Meta() && !s.Meta().Answers(e.op, e.mark) {
				t.Fatalf("-seed=%d: forwarded %.300q, got %.300q: %v", *seed, e.forward, reply, err)
			}
		}
	}
}

package stats

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// hugeName makes a line that no socket buffer holds.
var hugeName = strings.Repeat("x", 8<<20)

// servePort returns a function that connects to a new stats port.
func servePort(t *testing.T, report func() *Report) (dial func() net.Conn) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(Serve(listener, report).Close)
	return func() net.Conn {
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		if err := conn.SetDeadline(time.Now().Add(time.Minute)); err != nil {
			t.Fatal(err)
		}
		return conn
	}
}

func readLine(t *testing.T, conn net.Conn) []byte {
	t.Helper()
	line, err := io.ReadAll(conn)
	if err != nil || !bytes.HasSuffix(line, []byte("}\n")) {
		t.Fatalf("read %d bytes and no whole line: %v", len(line), err)
	}
	return line
}

func TestEachReaderGetsAFreshReport(t *testing.T) {
	calls := 0
	dial := servePort(t, func() *Report {
		calls++
		return &Report{Source: fmt.Sprint("call", calls)}
	})
	for _, want := range []string{"call1", "call2"} {
		if line := readLine(t, dial()); !bytes.Contains(line, []byte(want)) {
			t.Errorf("want %s in %s", want, line)
		}
	}
}

func TestLineSurvivesUnreadInput(t *testing.T) {
	conn := servePort(t, func() *Report { return &Report{Source: hugeName} })()
	if _, err := io.WriteString(conn, "GET / HTTP/1.0\r\n\r\n"); err != nil {
		t.Fatal(err)
	}
	if line := readLine(t, conn); len(line) < len(hugeName) {
		t.Errorf("line has only %d bytes", len(line))
	}
}

func TestStalledReaderHoldsNobodyUpAndIsDisplaced(t *testing.T) {
	source := hugeName
	dial := servePort(t, func() *Report {
		defer func() { source = "small" }()
		return &Report{Source: source}
	})
	stalled := dial()
	for range MaxReaders {
		readLine(t, dial()) // and stays connected
	}
	if got, _ := io.ReadAll(stalled); len(got) >= len(hugeName) {
		t.Errorf("the oldest of %d readers was kept", MaxReaders+1)
	}
}

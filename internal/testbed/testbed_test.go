package testbed

import (
	"bufio"
	"errors"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

func TestRunStopsAtFatalAndCleansUpInReverse(t *testing.T) {
	var steps []string
	err := Run(func(t T) {
		t.Cleanup(func() { steps = append(steps, "first") })
		t.Cleanup(func() { steps = append(steps, "second") })
		Check(t, errors.New("broken"))
		steps = append(steps, "unreachable")
	})
	if err == nil || err.Error() != "broken" || !slices.Equal(steps, []string{"second", "first"}) {
		t.Fatalf("error %v, steps %q", err, steps)
	}
}

func TestDurableRedisSurvivesPauseAndKill(t *testing.T) {
	for _, addr := range []Addr{TCP(t), TCP6(t), Unix(t)} {
		s := StartRedis(t, ServerOptions{Addr: addr, Durable: true, Password: "secret"})
		c := s.Dial()
		s.Pause()
		c.Send(Request("SET", "k", "v"))
		c.ExpectNothing()
		s.Resume()
		c.Expect(OK)
		s.Restart()
		c.ExpectClosed()
		s.Dial().Want(Bulk("v"), "GET", "k")
		if calls := s.Info("cmdstat_get"); calls != 1 {
			t.Errorf("%v counts %d GETs, want 1", addr, calls)
		}
	}
}

func TestRestartWaitsUntilTheDataIsLoaded(t *testing.T) {
	// The server loads a key each millisecond, and answers its clients in between.
	slowly := []string{"--key-load-delay", "1000", "--loading-process-events-interval-bytes", "1024", "--rdbcompression", "no"}
	s := StartRedis(t, ServerOptions{Password: "secret", Args: slowly})
	c, value := s.Dial(), strings.Repeat("v", 1024)
	for i := range 200 {
		c.Want(OK, "SET", strconv.Itoa(i), value)
	}
	c.Want(OK, "SAVE")
	s.Restart()
	s.Dial().Want(Int(200), "DBSIZE")
}

func TestAPortInUseIsNotFree(t *testing.T) {
	if err := tryBind(StartMock(t).Addr.Port); !errors.Is(err, syscall.EADDRINUSE) {
		t.Errorf("got %v, want the address in use", err)
	}
}

func TestMemcachedRepliesAreReadWhole(t *testing.T) {
	for _, addr := range []Addr{TCP(t), TCP6(t), Unix(t)} {
		c := StartMemcached(t, ServerOptions{Addr: addr}).Dial()
		c.Exchange(Set("k", "END\r\n"), Stored)
		if got, want := c.Ask("get k k\r\n"), strings.Repeat(Hit("k", "END\r\n"), 2)+End; got != want {
			t.Errorf("%v: got %q, want %q", addr, got, want)
		}
	}
}

func TestReadValue(t *testing.T) {
	read := func(s string) (Value, error) { return ReadValue(bufio.NewReader(strings.NewReader(s))) }
	for _, wire := range []string{
		OK, Nil, Bulk("a\r\nb"), "*-1\r\n", Array(Int(1), Array(), Array(Nil)),
		"%1\r\n+k\r\n~2\r\n_\r\n#t\r\n", "=7\r\ntxt:abc\r\n", ">1\r\n,1.5\r\n",
	} {
		if v, err := read(wire + Pong); err != nil || v.Wire != wire {
			t.Errorf("%q read as %q, %v", wire, v.Wire, err)
		}
	}
	for _, wire := range []string{"\r\n", "+OK\n", "?1\r\n", "$1\r\nab\r\n", "$-2\r\n", "*2\r\n:1\r\n"} {
		if _, err := read(wire); err == nil {
			t.Errorf("%q was accepted", wire)
		}
	}
}

func TestMockAnswersProbesAndHandsOverRequests(t *testing.T) {
	mock := StartMock(t)
	Dial(t, mock.Addr).Want(Pong, "PING")
	client := Dial(t, mock.Addr)
	client.Send(Request("GET", "k"))
	mock.Expect(Request("GET", "k")).Send(Nil)
	client.Expect(Nil)
}

func TestExpectationsFailWhenUnmet(t *testing.T) {
	for name, expect := range map[string]func(*Conn){
		"Expect":        func(c *Conn) { c.Expect("+PING\r\n") },
		"ExpectLine":    func(c *Conn) { c.ExpectLine("-ERR") },
		"ExpectNothing": func(c *Conn) { _, _ = c.Reader.Peek(1); c.ExpectNothing() },
		"ExpectClosed":  func(c *Conn) { c.CloseWrite(); c.ExpectClosed() },
	} {
		err := Run(func(t T) {
			c := Dial(t, StartMock(t).Addr)
			c.Send(Request("PING"))
			expect(c)
		})
		if err == nil || !strings.Contains(err.Error(), "PONG") {
			t.Errorf("%s reported %v, want the unexpected PONG", name, err)
		}
	}
}

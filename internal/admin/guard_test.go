package admin

import (
	"encoding/base64"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var privatePaths = []string{"/", "/metrics", "/api/status", "/api/where?pool=p&key=k", "/web/main.js", "/debug/pprof/", "/debug/pprof/heap"}

func TestWhoGetsIn(t *testing.T) {
	const auth, bearer = "Authorization", "Bearer " + testToken
	basic := func(pair string) string { return "Basic " + base64.StdEncoding.EncodeToString([]byte(pair)) }
	open := unbound(newSource(t), Settings{Profiles: true}).routes(true)
	locked := unbound(newSource(t), Settings{Profiles: true, Token: testToken}).routes(true)
	for _, test := range []struct {
		headers          []string
		ifOpen, ifLocked int
	}{
		{nil, 200, 401},
		{[]string{"Method", "HEAD"}, 200, 401},
		{[]string{"Method", "POST", auth, bearer}, 405, 405},
		{[]string{"Host", "LocalHost:80"}, 200, 401},
		{[]string{"Host", "[::1]"}, 200, 401},
		{[]string{"Host", "rebound.test:9122"}, 421, 401},
		{[]string{"Host", "127.0.0.1.rebound.test"}, 421, 401},
		{[]string{"Host", "cache.test", auth, bearer}, 421, 200},
		{[]string{auth, "bearer " + testToken}, 200, 200},
		{[]string{auth, basic("anyone:" + testToken)}, 200, 200},
		{[]string{auth, basic(testToken + ":")}, 200, 401},
		{[]string{auth, bearer + "0"}, 200, 401},
		{[]string{auth, "Bearer "}, 200, 401},
	} {
		for _, path := range privatePaths {
			gotOpen, _ := get(open, path, test.headers...)
			gotLocked, _ := get(locked, path, test.headers...)
			if gotOpen != test.ifOpen || gotLocked != test.ifLocked {
				t.Errorf("%s %q: got %d, and %d with a token; want %d and %d", path, test.headers, gotOpen, gotLocked, test.ifOpen, test.ifLocked)
			}
		}
	}
	for _, test := range []struct {
		path    string
		headers []string
		want    int
	}{
		{"/healthz", []string{"Host", "cache.test"}, 200},
		{"/readyz", nil, 200},
		{"/readyz", []string{"Method", "DELETE"}, 405},
		{"/", []string{auth, bearer, "Sec-Fetch-Site", "cross-site"}, 200},
		{"/debug/pprof/heap", []string{auth, bearer, "Sec-Fetch-Site", "cross-site"}, 403},
		{"/debug/pprof/cmdline", []string{auth, bearer}, 404},
		{"/api/where?pool=q&key=k", []string{auth, bearer}, 404},
		{"/api/where?pool=p", []string{auth, bearer}, 400},
	} {
		if got, _ := get(locked, test.path, test.headers...); got != test.want {
			t.Errorf("%s %q: got %d, want %d", test.path, test.headers, got, test.want)
		}
	}
	if got, _ := get(unbound(newSource(t), Settings{}).routes(true), "/debug/pprof/heap"); got != 404 {
		t.Errorf("a profile that was not asked for: got %d", got)
	}
}

// Token binds nothing, so these addresses are only text.
func TestToken(t *testing.T) {
	file := filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(file, []byte(testToken+"-file\n"), 0o600))
	for _, test := range []struct{ address, file, variable, want, wantError string }{
		{address: "127.0.0.2:1"},
		{address: "[::1]:1"},
		{address: "localhost:1"},
		{address: "0.0.0.0:1", wantError: "needs a token"},
		{address: "[::]:1", wantError: "needs a token"},
		{address: "localhost.test:1", wantError: "needs a token"},
		{address: "0.0.0.0:1", variable: testToken, want: testToken},
		{address: "127.0.0.1:1", variable: testToken, file: file, want: testToken + "-file"},
		{address: "127.0.0.1:1", file: file + "-missing", wantError: "no such file"},
		{address: "127.0.0.1:1", variable: "\n", wantError: "16 to 1024"},
		{address: "127.0.0.1:1", variable: "hunter2", wantError: TokenVariable},
		{address: "127.0.0.1:1", variable: "hunter2 " + testToken, wantError: "no spaces"},
	} {
		t.Setenv(TokenVariable, test.variable)
		if test.variable == "" {
			check(t, os.Unsetenv(TokenVariable))
		}
		token, err := Options{Address: test.address, TokenFile: test.file}.Token()
		if string(token) != test.want || (err == nil) != (test.wantError == "") ||
			err != nil && (!strings.Contains(err.Error(), test.wantError) || strings.Contains(err.Error(), "hunter2")) {
			t.Errorf("%+v: got %q, %v", test, string(token), err)
		}
	}
}

// claimsEveryAddress is a loopback listener that says it is not.
type claimsEveryAddress struct{ net.Listener }

func (claimsEveryAddress) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: 1} }

func TestListenerBeyondLoopbackShowsOnlyHealthWithoutAToken(t *testing.T) {
	l := listen(t)
	defer Serve(claimsEveryAddress{l}, newSource(t), Settings{Log: quiet}).Close()
	for path, want := range map[string]int{"/": 403, "/metrics": 403, "/healthz": 200} {
		if got := fetch(t, l.Addr().String(), path); got != want {
			t.Errorf("%s: got %d, want %d", path, got, want)
		}
	}
}

func TestIdleConnectionsMakeWayForAHealthCheck(t *testing.T) {
	l := listen(t)
	s := Serve(l, newSource(t), Settings{Log: quiet})
	defer s.Close()
	var idle []net.Conn
	for range MaxConnections {
		conn, err := net.Dial("tcp", l.Addr().String())
		check(t, err)
		defer conn.Close()
		idle = append(idle, conn)
	}
	if got := fetch(t, l.Addr().String(), "/healthz"); got != 200 {
		t.Errorf("got %d", got)
	}
	check(t, idle[0].SetReadDeadline(time.Now().Add(readTimeout/2)))
	if _, err := idle[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest connection was not closed: %v", err)
	}
}

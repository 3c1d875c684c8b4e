package proxytest

import (
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

var sink []byte

func TestBrokenScriptsFail(t *testing.T) {
	for want, script := range map[string]func(testbed.T){
		`got "+PONG\r\n"`:  func(t testbed.T) { Redis(t).Client().Send("PING\r\n") },
		`want "+PONG\r\n"`: func(t testbed.T) { Redis(t).Client().Expect("+PONG\r\n") },
		"unexpected dial":  func(t testbed.T) { Redis(t).Client().Send("GET {a}\r\n") },
		"is not dialing":   func(t testbed.T) { Redis(t).Server("a").Accept() },
		"want it closed":   func(t testbed.T) { Redis(t).Client().ExpectClosed() },
		"lines of the log": func(t testbed.T) { Redis(t).ExpectLog(1, "anything") },
		"allocations":      func(t testbed.T) { ExpectNoAllocations(t, func() { sink = make([]byte, len(sink)+1) }) },
		"still counts": func(t testbed.T) {
			// An engine that never reports the close keeps the output in use.
			p := Redis(t)
			client := p.Client()
			client.Stall()
			client.Send("PING\r\n")
			core := p.workers[0].core
			core.CloseAll()
			client.closed = core.NextChanged() == client.core
		},
	} {
		if err := testbed.Run(script); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a failure with %q", err, want)
		}
	}
}

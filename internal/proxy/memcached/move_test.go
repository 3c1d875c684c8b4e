package memcached_test

import (
	"strings"
	"testing"

	"nuthatch/internal/proxy"
	"nuthatch/internal/proxy/memcached"
	"nuthatch/internal/proxy/proxytest"
)

// moverAfter returns the session of a client that has sent input.
func moverAfter(t *testing.T, input string) proxy.Mover {
	t.Helper()
	var mover proxy.Mover
	p := proxytest.New(t, proxytest.TwoServers(), proxytest.Options{MaxMemory: 8 << 20, Protocol: func(env proxy.Env) proxy.Protocol {
		return spy{memcached.New(env), &mover}
	}})
	client := p.Client()
	client.Send(input)
	client.Take()
	return mover
}

type spy struct {
	proxy.Protocol
	mover *proxy.Mover
}

func (s spy) NewSession(c *proxy.Client) proxy.Session {
	session := s.Protocol.NewSession(c)
	*s.mover, _ = session.(proxy.Mover)
	return session
}

func TestASessionKeepsItsFramingAcrossAMove(t *testing.T) {
	for input, state := range map[string]string{
		"":                  `{}`,
		"set k 0 0 5\r\nhe": `{"wire":"text"}`,
		noop.request()[:9]:  `{"wire":"binary"}`,
	} {
		old, fresh := moverAfter(t, input), moverAfter(t, "")
		if ready, saved := old.PrepareMove(), old.Save(); ready != proxy.MoveNow || string(saved) != state {
			t.Errorf("after %q: readiness %d and state %s, want %s at once", input, ready, saved, state)
		}
		if err := fresh.Restore([]byte(state)); err != nil || string(fresh.Save()) != state {
			t.Errorf("%s came back as %s (error: %v)", state, fresh.Save(), err)
		}
	}
	for _, state := range []string{``, `{"wire":"udp"}`, `[]`} {
		if moverAfter(t, "").Restore([]byte(state)) == nil {
			t.Errorf("the state %q was accepted", state)
		}
	}
}

func TestASessionStaysWhileItSwallowsARefusedRequest(t *testing.T) {
	large := proxytest.Value(5 << 20)
	for name, request := range map[string]string{
		"value":          "add k 0 0 5242880\r\n" + large + "\r\n",
		"line":           "gat 1" + strings.Repeat(" k", 2000) + "\r\n",
		"binary value":   packet{opcode: 0x02, extras: 8, key: "k", value: large}.request(),
		"unknown opcode": packet{opcode: 0x70, value: "body"}.request(),
	} {
		if moverAfter(t, request[:len(request)-1]).PrepareMove() != proxy.MoveLater {
			t.Errorf("%s: it can move before the last byte", name)
		}
		if moverAfter(t, request).PrepareMove() != proxy.MoveNow {
			t.Errorf("%s: it cannot move after the last byte", name)
		}
	}
}

package memcached_test

import (
	"testing"
	"time"

	"nuthatch/internal/proxy/proxytest"
)

func TestABinaryClientShedForMemoryIsToldInBinary(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers(), proxytest.Options{MaxMemory: 8 << 20})
	set := packet{opcode: opSetQ, opaque: 5, extras: 8, key: "{a}", value: proxytest.Value(3 << 20)}
	var clients []*proxytest.Conn
	for range 4 {
		c := p.Client()
		c.Send(set.request()[:3<<20])
		clients = append(clients, c)
		p.Advance(600 * time.Millisecond)
	}
	p.Advance(5 * time.Second)
	told := 0
	for _, c := range clients {
		if got := c.Take(); got == set.answer(0x82, "out of memory: the proxy's buffers are at --max-memory") {
			told++
		} else if got != "" {
			t.Errorf("got %q", got)
		}
	}
	if told == 0 {
		t.Error("no client was shed")
	}
}

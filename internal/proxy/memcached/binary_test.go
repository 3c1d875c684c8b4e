package memcached_test

import (
	"encoding/binary"
	"fmt"
	"strings"
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

const (
	opGet, opGetQ, opGetK, opGetKQ = 0x00, 0x09, 0x0c, 0x0d
	opSet, opSetQ                  = 0x01, 0x11
	opDelete, opDeleteQ            = 0x04, 0x14
	opFlush, opFlushQ              = 0x08, 0x18
	opNoop, opVersion, opStat      = 0x0a, 0x0b, 0x10

	notFound, tooLarge, notSupported, temporaryFailure = 0x01, 0x03, 0x83, 0x86
)

// A packet's extras are all zero. The proxy numbers what it sends from 1 on.
type packet struct {
	opcode     byte
	opaque     uint32
	status     uint16
	cas        uint64
	extras     int
	key, value string
}

func (p packet) request() string  { return p.encode(0x80) }
func (p packet) response() string { return p.encode(0x81) }

func (p packet) as(opcode byte, opaque uint32) packet {
	p.opcode, p.opaque = opcode, opaque
	return p
}

func (p packet) answer(status uint16, value string) string {
	return packet{opcode: p.opcode, opaque: p.opaque, status: status, value: value}.response()
}

func (p packet) encode(magic byte) string {
	h := make([]byte, 24+p.extras)
	h[0], h[1], h[4] = magic, p.opcode, byte(p.extras)
	binary.BigEndian.PutUint16(h[2:], uint16(len(p.key)))
	binary.BigEndian.PutUint16(h[6:], p.status)
	binary.BigEndian.PutUint32(h[8:], uint32(p.extras+len(p.key)+len(p.value)))
	binary.BigEndian.PutUint32(h[12:], p.opaque)
	binary.BigEndian.PutUint64(h[16:], p.cas)
	return string(h) + p.key + p.value
}

var noop = packet{opcode: opNoop, opaque: 0xa1b2c3d4}

func TestNoopFollowsAQuietMultiGet(t *testing.T) {
	for _, send := range []func(*proxytest.Conn, string){(*proxytest.Conn).Send, (*proxytest.Conn).Trickle} {
		p := proxytest.Memcached(t)
		client := p.Client()
		getA, getB := packet{opcode: opGetKQ, opaque: 0xf1f2f3f4, key: "{a}"}, packet{opcode: opGetKQ, key: "{b}"}
		set := packet{opcode: opSetQ, opaque: 9, cas: 77, extras: 8, key: "{b}", value: "x"}
		send(client, getA.request()+getB.request()+set.request()+set.request()+noop.request())
		a, b := p.Server("a").Accept(), p.Server("b").Accept()
		a.Expect(getA.as(opGetK, 1).request())
		b.Expect(getB.as(opGetK, 2).request() + set.as(opSet, 3).request() + set.as(opSet, 4).request())
		send(b, getB.as(opGetK, 2).answer(notFound, "")+set.as(opSet, 3).answer(0, "")+set.as(opSet, 4).answer(2, "exists"))
		client.ExpectNothing()
		hit := packet{cas: 1 << 60, extras: 4, key: "{a}", value: "value"}
		send(a, hit.as(opGetK, 1).response())
		client.Expect(hit.as(opGetKQ, getA.opaque).response() + set.answer(2, "exists") + noop.response())
	}
}

func TestBinaryClientsShareOnlyWithEachOther(t *testing.T) {
	p := proxytest.Memcached(t, "preconnect: true")
	text, _ := p.Server("a").Accept(), p.Server("b").Accept()
	get := packet{key: "{a}"}
	leaver, stayer := p.Client(), p.Client()
	leaver.Send(get.request())
	stayer.Send(get.request())
	leaver.Reset()
	a := p.Server("a").Accept()
	a.Expect(get.as(opGet, 1).request() + get.as(opGet, 2).request())
	a.Send(get.as(opGet, 1).answer(0, "first") + get.as(opGet, 2).answer(0, "second"))
	stayer.Expect(get.answer(0, "second"))
	text.ExpectNothing()
}

func TestAFailureIsAResponseToItsOwnRequest(t *testing.T) {
	p := proxytest.Memcached(t, "server_failure_limit: 1")
	client := p.Client()
	get, remove := packet{opcode: opGetQ, opaque: 7, key: "{a}"}, packet{opcode: opDeleteQ, opaque: 8, key: "{a}"}
	failures := func(text string) string {
		return get.answer(temporaryFailure, text) + remove.answer(temporaryFailure, text) + noop.response()
	}
	client.Send(get.request() + remove.request() + noop.request())
	a := p.Server("a").Accept()
	a.Take()
	a.Send(get.as(opGet, 1).answer(notFound, "Not found")[:30])
	a.Reset()
	client.Expect(failures("Connection reset by peer"))
	client.Send(get.request() + remove.request() + noop.request()) // now it is down
	client.Expect(failures("Connection reset by peer"))
}

func TestABinaryReplyToAnotherRequestFailsTheBackend(t *testing.T) {
	get := packet{key: "{a}"}
	for _, reply := range []string{
		get.as(opGet, 2).answer(0, "the first reply is missing"),
		get.as(opDelete, 1).answer(0, ""),
		get.as(opGet, 1).request(),
		"ERROR\r\n",
	} {
		p := proxytest.Memcached(t)
		client := p.Client()
		client.Send(get.request() + get.request())
		a := p.Server("a").Accept()
		a.Take()
		a.Send(reply)
		client.Expect(strings.Repeat(get.answer(temporaryFailure, "Invalid reply from server"), 2))
		a.ExpectClosed()
	}
}

func TestBinarySizesPastTheBudget(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers(), proxytest.Options{MaxMemory: 8 << 20})
	client := p.Client()
	set, get := packet{opcode: opSetQ, opaque: 5, extras: 8, key: "{a}", value: proxytest.Value(5 << 20)}, packet{opaque: 6, key: "{a}"}
	client.Send(set.request() + get.request() + get.request())
	a := p.Server("a").Accept()
	a.Expect(get.as(opDelete, 1).request() + get.as(opGet, 2).request() + get.as(opGet, 3).request())
	a.Send(get.as(opDelete, 1).answer(0, "") + get.as(opGet, 2).answer(0, proxytest.Value(7<<20)) + get.as(opGet, 3).answer(0, "x"))
	client.Expect(set.answer(tooLarge, "Too large.") +
		get.answer(temporaryFailure, fmt.Sprintf("reply over %d bytes; raise --max-memory", 6<<20)) + get.answer(0, "x"))
}

func TestRefusedBinaryRequestsReachNoServer(t *testing.T) {
	client := proxytest.Memcached(t, "deny_commands: [delete, cas]").Client()
	for _, step := range []struct {
		packet
		result uint16
		text   string
	}{
		{packet{opcode: 0x20}, notSupported, "SASL authentication is not supported"},
		{packet{opcode: 0x21, key: "PLAIN", value: "\x00user\x00password"}, notSupported, "SASL authentication is not supported"},
		{packet{opcode: 0xee, extras: 3, key: "k", value: "v"}, 0x81, "Unknown command"},
		{packet{opcode: opStat, key: "x"}, notFound, "Not found"},
		{packet{opcode: opFlushQ}, notSupported, "flush_all not allowed: it is not in the pool's allow_commands"},
		{packet{opcode: opDeleteQ, key: "k"}, notSupported, "delete not allowed: it is in the pool's deny_commands"},
		{packet{opcode: opSet, cas: 1, extras: 8, key: "k"}, notSupported, "cas not allowed: it is in the pool's deny_commands"},
	} {
		step.opaque = 42
		client.Trickle(step.request())
		client.Expect(step.answer(step.result, step.text))
	}
	client.ExpectOpen()
}

func TestBinaryAllocatesNothing(t *testing.T) {
	p := proxytest.Memcached(t, "timeout: 400")
	client := p.Client()
	get, set := packet{opcode: opGetKQ, opaque: 7, key: "{a}"}, packet{opcode: opSetQ, extras: 8, key: "{a}", value: "x"}
	request, reply := get.request()+set.request()+noop.request(), get.answer(0, "x")+noop.response()
	var sent, answers []string
	for n := uint32(1); n < 1000; n += 2 {
		sent = append(sent, get.as(opGetK, n).request()+set.as(opSet, n+1).request())
		answers = append(answers, get.as(opGetK, n).answer(0, "x")+set.as(opSet, n+1).answer(0, ""))
	}
	var a *proxytest.Conn
	proxytest.ExpectNoAllocations(t, func() {
		if client.Send(request); a == nil {
			a = p.Server("a").Accept()
		}
		a.Expect(sent[0])
		a.Send(answers[0])
		client.Expect(reply)
		sent, answers = sent[1:], answers[1:]
	})
}

func TestTheRestOfABinaryReplyThatIsTooLargeIsSwallowed(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers(), proxytest.Options{MaxMemory: 8 << 20})
	client := p.Client()
	get := packet{opcode: opGetK, opaque: 7, key: "{a}"}
	client.Send(get.request() + get.request())
	a := p.Server("a").Accept()
	a.Expect(get.as(opGetK, 1).request() + get.as(opGetK, 2).request())
	a.Send(get.as(opGetK, 1).answer(0, proxytest.Value(7<<20)) + get.as(opGetK, 2).answer(notFound, ""))
	if got := client.Take(); !strings.HasSuffix(got, "raise --max-memory"+get.answer(notFound, "")) {
		t.Errorf("got %.200q", got)
	}
	a.ExpectOpen()
}

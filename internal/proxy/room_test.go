package proxy_test

import (
	"strconv"
	"strings"
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

func TestALargeValueIsReadInPlaceAndNotWhatFollowsIt(t *testing.T) {
	// The first read is an ordinary one, of 64 KiB.
	const size, inPlace = 600 * kib, 530 * kib
	value := proxytest.Value(size)
	bulk, item := "$"+strconv.Itoa(size)+"\r\n"+value+"\r\n", " 0 "+strconv.Itoa(size)+"\r\n"+value+"\r\n"
	for name, test := range map[string]struct {
		p                          *proxytest.Proxy
		set, stored, get, got, hit string
	}{
		"redis":     {proxytest.Redis(t), proxytest.Commands("SET {a} " + value), ok, getA, bulk, "$1\r\nx\r\n"},
		"memcached": {proxytest.Memcached(t), "set {a} 0" + item, "STORED\r\n", "get {a}\r\n", "VALUE {a}" + item + "END\r\n", "END\r\n"},
	} {
		client, other := test.p.Client(), test.p.Client()
		client.Send(test.set + test.get)
		other.Send(test.get)
		client.Send(test.get)
		a := test.p.Server("a").Accept()
		a.Expect(test.set + strings.Repeat(test.get, 3))
		a.Send(test.stored + test.got + test.hit + test.hit)
		client.Expect(test.stored + test.got + test.hit)
		other.Expect(test.hit)
		if client.ReadInPlace < inPlace || a.ReadInPlace < inPlace {
			t.Errorf("%s: %d bytes of the request and %d of the reply were read in place, want %d or more",
				name, client.ReadInPlace, a.ReadInPlace, inPlace)
		}
	}
}

func TestAClientMayLeaveWhileItsReplyIsReadInPlace(t *testing.T) {
	p := proxytest.Redis(t)
	client, other := p.Client(), p.Client()
	client.Send(getA)
	other.Send(getA)
	a := p.Server("a").Accept()
	a.Expect(getA + getA)
	value := proxytest.Value(600_000)
	a.Send("$600000\r\n" + value[:200_000])
	client.Reset()
	a.Send(value[200_000:] + "\r\n" + ok)
	other.Expect(ok)
}

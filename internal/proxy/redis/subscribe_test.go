package redis_test

import (
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

// A server counts a receiver from the moment it has subscribed, so what it sends
// while another is still to confirm must arrive too.
func TestAMessageThatBeatsTheLastConfirmationFollowsIt(t *testing.T) {
	const (
		subscribe = "*2\r\n$9\r\nsubscribe\r\n$1\r\nc\r\n"
		confirmed = "*3\r\n$9\r\nsubscribe\r\n$1\r\nc\r\n:1\r\n"
		message   = "*3\r\n$7\r\nmessage\r\n$1\r\nc\r\n$2\r\nhi\r\n"
	)
	p := proxytest.New(t, proxytest.TwoServers("redis: true"), proxytest.Options{})
	client := p.Client()
	client.Send(subscribe)
	a, b := p.Server("a").Accept(), p.Server("b").Accept()
	a.Expect(subscribe)
	b.Expect(subscribe)
	a.Send(confirmed + message)
	client.ExpectNothing()
	b.Send(confirmed)
	client.Expect(confirmed + message)
}

package memcached_test

import (
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

func TestQuietMetaCommandsLoseOnlyWhatMemcachedSuppresses(t *testing.T) {
	client, a, _ := connected(t)
	for _, step := range []struct {
		request, sent, reply string
		heard                bool
	}{
		{"mg {a} q v\r\n", "mg {a} v\r\n", "EN\r\n", false},
		{"mg {a} v q O1\r\n", "mg {a} v O1\r\n", "VA 2 O1\r\nEN\r\n", true},
		{"mg {a} q\r\n", "mg {a}\r\n", "HD\r\n", true},
		{"ms {a} 1 q\r\nx\r\n", "ms {a} 1\r\nx\r\n", "HD\r\n", false},
		{"ms {a} 1 q ME\r\nx\r\n", "ms {a} 1 ME\r\nx\r\n", "NS\r\n", true},
		{"ms {a} 1 q O1\r\nx\r\n", "ms {a} 1 O1\r\nx\r\n", "SERVER_ERROR out of memory storing object\r\n", true},
		{"md {a} q\r\n", "md {a}\r\n", "HD\r\n", false},
		{"md {a} q\r\n", "md {a}\r\n", "NF\r\n", true},
		{"ma {a} q v\r\n", "ma {a} v\r\n", "VA 1\r\n5\r\n", false},
		{"ma {a} q v C1\r\n", "ma {a} v C1\r\n", "EX\r\n", true},
	} {
		for _, send := range []func(*proxytest.Conn, string){(*proxytest.Conn).Send, (*proxytest.Conn).Trickle} {
			send(client, step.request+"mn\r\n")
			a.Expect(step.sent)
			client.ExpectNothing()
			send(a, step.reply)
			if step.heard {
				client.Expect(step.reply + "MN\r\n")
			} else {
				client.Expect("MN\r\n")
			}
		}
	}
}

func TestMNFollowsEveryShardEvenOneThatFails(t *testing.T) {
	client, a, b := connected(t)
	client.Send("mg {a} v q\r\nmg {b} v q\r\nmd {a} q\r\nmn\r\n")
	a.Expect("mg {a} v\r\nmd {a}\r\n")
	b.Expect("mg {b} v\r\n")
	b.Send("VA 1\r\nx\r\n")
	client.ExpectNothing()
	a.Send("EN\r\nH")
	a.Reset()
	client.Expect("VA 1\r\nx\r\n" + errReset + "MN\r\n")
}

func TestASuppressedReplyThatIsCutShortIsAnError(t *testing.T) {
	client, a, _ := connected(t)
	client.Send("ma {a} q v\r\n")
	a.Expect("ma {a} v\r\n")
	a.Send("VA 1\r\n")
	a.Reset()
	client.Expect(errReset)
}

func TestAMetaReplyToAnotherRequestFailsTheBackend(t *testing.T) {
	for _, exchange := range [][2]string{
		{"mg {a} O1\r\n", "HD O2\r\n"},
		{"mg {a} O1\r\n", "EN O2\r\n"},
		{"mg {a} O1\r\n", "HD\r\n"},
		{"mg {a}\r\n", "HD O1\r\n"},
		{"mg {a} v\r\n", "HD\r\n"},
		{"mg {a}\r\n", "VA 1\r\nx\r\n"},
		{"mg {a} C7\r\n", "VA 1\r\nx\r\n"},
		{"mg {a} v C7 O1\r\n", "HD O2\r\n"},
		{"ma {a} v C7\r\n", "HD\r\n"},
		{"mg {a}\r\n", "NF\r\n"},
		{"md {a}\r\n", "EN\r\n"},
		{"ms {a} 1\r\nx\r\n", "ERROR\r\nERROR\r\n"}, // a server without meta commands
	} {
		client, a, _ := connected(t)
		client.Send(exchange[0] + "get {a}\r\n")
		a.Expect(exchange[0] + "get {a}\r\n")
		a.Send(exchange[1])
		client.Expect(errInvalid + errInvalid)
		a.ExpectClosed()
	}
}

// Since 1.6.40 memcached leaves the value out if the client's CAS value is current.
func TestAConditionalMetaGetMayComeWithoutItsValue(t *testing.T) {
	client, a, _ := connected(t)
	for _, exchange := range [][2]string{
		{"mg {a} v C7\r\n", "HD\r\n"},
		{"mg {a} C7 O1 v c\r\n", "HD O1 c7\r\n"},
		{"mg {a} v O1 C7\r\n", "VA 1 O1\r\nx\r\n"},
		{"mg {a} v O1 C7\r\n", "EN O1\r\n"},
	} {
		client.Send(exchange[0])
		a.Expect(exchange[0])
		a.Send(exchange[1])
		client.Expect(exchange[1])
	}
}

func TestTheProxyReturnsAKeyThatTheServerWouldPrintRaw(t *testing.T) {
	const key = "e2J9Cg==" // {b} and a line feed
	client, _, b := connected(t)
	for _, step := range [][4]string{
		{" b s v O1 k f", " b s v O1 f", "VA 1 s1 O1 f0\r\nx\r\n", "VA 1 s1 O1 k" + key + " b f0\r\nx\r\n"},
		{" k b", " b", "HD\r\n", "HD k" + key + " b\r\n"},
		{" b s k O1", " b s O1", "EN O1\r\n", "EN k" + key + " b O1\r\n"},
		{" b k q", " b", "EN\r\n", ""},
		{" b k q ?", " b ?", "CLIENT_ERROR invalid flag\r\n", "CLIENT_ERROR invalid flag\r\n"},
	} {
		client.Send("mg " + key + step[0] + "\r\n")
		b.Expect("mg " + key + step[1] + "\r\n")
		b.Trickle(step[2])
		client.Expect(step[3])
	}
}

func TestATooLargeMetaSetRemovesTheOldValue(t *testing.T) {
	p := proxytest.New(t, proxytest.TwoServers(), proxytest.Options{MaxMemory: 8 << 20})
	client := p.Client()
	client.Send("ms e2J9 5242880 b q\r\n" + proxytest.Value(5<<20) + "\r\nmn\r\n")
	b := p.Server("b").Accept()
	b.Expect("md e2J9 b\r\n")
	b.Send("NF\r\n")
	client.Expect("SERVER_ERROR object too large for cache\r\nMN\r\n")
}

func TestMetaAllocatesNothing(t *testing.T) {
	client, a, b := connected(t, "timeout: 400")
	proxytest.ExpectNoAllocations(t, func() {
		client.Send("mg {a} v k O1 q\r\nms e2J9 1 b q\r\nx\r\nmg e2J9Cg== b k q\r\nma {a}\r\nmn\r\n")
		a.Expect("mg {a} v k O1\r\nma {a}\r\n")
		b.Expect("ms e2J9 1 b\r\nx\r\nmg e2J9Cg== b\r\n")
		b.Send("HD\r\nEN\r\n")
		a.Send("VA 1 k{a} O1\r\nx\r\nNF\r\n")
		client.Expect("VA 1 k{a} O1\r\nx\r\nNF\r\nMN\r\n")
	})
}

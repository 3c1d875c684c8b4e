// Command mcload is the benchmark's load generator for memcached's three
// protocols. It checks every byte of every reply but CAS values, exits 1 at the
// first wrong one, and prints its figures in redis-benchmark's CSV columns.
package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"time"
)

const patience = 30 * time.Second

// A load is one run. Its clients take numbered pipelines until none is left.
type load struct {
	addr, protocol, command                             string
	requests, clients, pipeline, gets, keys, valueBytes int

	byKey []exchange
	frame framing
	taken atomic.Int64
}

func main() {
	var l load
	flag.StringVar(&l.addr, "addr", "", "`host:port` to connect to")
	flag.StringVar(&l.protocol, "protocol", "text", "text, meta or binary")
	flag.StringVar(&l.command, "command", "get", "get or set random keys, or fill: set each key in turn")
	flag.IntVar(&l.requests, "requests", 10_000, "requests in all")
	flag.IntVar(&l.clients, "clients", 50, "connections")
	flag.IntVar(&l.pipeline, "pipeline", 1, "requests in one write")
	flag.IntVar(&l.gets, "gets", 1, "keys in one get")
	flag.IntVar(&l.keys, "keys", 10_000, "distinct keys")
	flag.IntVar(&l.valueBytes, "value", 100, "`bytes` in a value")
	flag.Parse()
	if err := l.run(); err != nil {
		fmt.Fprintln(os.Stderr, "mcload:", err)
		os.Exit(1)
	}
}

func (l *load) prepare() error {
	p, known := protocols[l.protocol]
	switch {
	case !known || !slices.Contains([]string{"get", "set", "fill"}, l.command):
		return fmt.Errorf("cannot %q in protocol %q; see -help", l.command, l.protocol)
	case l.addr == "" || min(l.requests, l.clients, l.pipeline, l.gets, l.keys, l.valueBytes) < 1:
		return errors.New("-addr is required, and every number must be at least 1")
	}
	encode := p.get
	if l.command != "get" {
		encode, l.gets = p.set, 1
	} else if l.gets > 1 {
		encode, l.frame = p.getAmong, p.frame
	}
	for i := range l.keys {
		key := fmt.Sprintf("key:%012d", i)
		l.byKey = append(l.byKey, encode(key, string(bytes.Repeat([]byte(key), l.valueBytes/len(key)+1)[:l.valueBytes])))
	}
	return nil
}

func (l *load) run() error {
	if err := l.prepare(); err != nil {
		return err
	}
	clients := make([]client, l.clients)
	for i := range clients {
		conn, err := net.DialTimeout("tcp", l.addr, patience)
		if err != nil {
			return err
		}
		clients[i] = client{load: l, conn: conn}
	}
	began, results := time.Now(), make(chan error, len(clients))
	for i := range clients {
		go func() { results <- errors.Join(clients[i].work(), clients[i].conn.Close()) }()
	}
	for range clients {
		if err := <-results; err != nil {
			return err
		}
	}
	took := time.Since(began)

	var waits []time.Duration
	for i := range clients {
		waits = append(waits, clients[i].waits...)
	}
	slices.Sort(waits)
	millis := func(percent int) float64 { return waits[len(waits)*percent/100].Seconds() * 1000 }
	fmt.Printf("rps,p50_latency_ms,p99_latency_ms\n%f,%f,%f\n", float64(l.requests)/took.Seconds(), millis(50), millis(99))
	return nil
}

type client struct {
	*load
	conn  net.Conn
	waits []time.Duration // one for each pipeline

	request, want, got []byte
	casAt              []int // in want
}

func (c *client) work() error {
	for {
		first := int(c.taken.Add(int64(c.pipeline))) - c.pipeline
		if first >= c.requests {
			return nil
		}
		c.compose(first, min(first+c.pipeline, c.requests))
		began := time.Now()
		if err := c.conn.SetDeadline(began.Add(patience)); err != nil {
			return err
		}
		if _, err := c.conn.Write(c.request); err != nil {
			return err
		}
		if err := c.check(); err != nil {
			return err
		}
		c.waits = append(c.waits, time.Since(began))
	}
}

// compose makes one pipeline. A request's keys follow from its number alone.
func (c *client) compose(first, end int) {
	c.request, c.want, c.casAt = c.request[:0], c.want[:0], c.casAt[:0]
	for n := first; n < end; n++ {
		var random rand.PCG
		random.Seed(uint64(n), 1)
		c.add(c.frame.before)
		for range c.gets {
			if c.command == "fill" {
				c.add(c.byKey[n%c.keys])
			} else {
				c.add(c.byKey[random.Uint64()%uint64(c.keys)])
			}
		}
		c.add(c.frame.after)
	}
}

func (c *client) add(e exchange) {
	if e.hasCAS {
		c.casAt = append(c.casAt, len(c.want)+casOffset)
	}
	c.request, c.want = append(c.request, e.request...), append(c.want, e.reply...)
}

// check compares each read as it arrives, since a wrong reply may be shorter than the right one.
func (c *client) check() error {
	c.got = slices.Grow(c.got[:0], len(c.want)+1)[:len(c.want)+1]
	for at := 0; at < len(c.want); {
		n, err := c.conn.Read(c.got[at:])
		if err != nil {
			return err
		}
		for _, cas := range c.casAt {
			clear(c.got[cas : cas+casBytes])
		}
		if got := c.got[at : at+n]; !bytes.HasPrefix(c.want[at:], got) {
			return fmt.Errorf("wrong reply to %.200q:\n got %.400q\nwant %.400q", c.request, got, c.want[at:])
		}
		at += n
	}
	return nil
}

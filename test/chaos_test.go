package test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

const (
	chaosShards   = 3
	chaosClients  = 6
	chaosPipeline = 8
	chaosKeys     = 24
)

// TestChaos kills, freezes and restarts durable servers under pipelined load.
// The pool ejects nothing, so each key must behave as one register throughout.
func TestChaos(t *testing.T) {
	everywhere(t, func(t variant) {
		servers := make([]*testbed.Server, chaosShards)
		for i := range servers {
			servers[i] = testbed.StartRedis(t, testbed.ServerOptions{Durable: true})
		}
		p := t.start(t.redisPool(testbed.Addrs(servers), "timeout: 400", "server_connections: 2"))
		load := startLoad(p)
		defer load.stop()

		random := rand.New(rand.NewPCG(*seed, 0))
		for round := range 2 * len(faults) {
			shard := random.IntN(chaosShards)
			load.await("replies before a fault", &load.answered[shard], 40)
			faults[round%len(faults)](servers[shard], func() { load.await("errors during a fault", &load.failed[shard], 10) })
		}
		for shard := range servers {
			load.await("replies after the last fault", &load.answered[shard], 40)
		}
		load.stop()

		var history []access
		for _, c := range load.clients {
			if c.err != nil {
				t.Fatalf("client %d: %v", c.id, c.err)
			}
			history = append(history, c.history...)
			for shard, server := range servers {
				direct := server.Dial()
				direct.Send(get(c.journalKey(shard)))
				testbed.Check(t, checkJournal(c.journals[shard], strings.Fields(direct.Value().Text)))
			}
		}
		testbed.Check(t, checkRegisters(history))
	})
}

// Each fault ends with the server running. felt waits until clients get errors.
var faults = []func(server *testbed.Server, felt func()){
	func(server *testbed.Server, felt func()) {
		server.Kill()
		felt()
		server.Restart()
	},
	func(server *testbed.Server, felt func()) { // on waking it runs requests that timed out
		server.Pause()
		felt()
		server.Resume()
	},
	func(server *testbed.Server, _ func()) { // it dies with requests unread
		server.Pause()
		time.Sleep(30 * time.Millisecond)
		server.Restart()
	},
}

// A load is the clients of the chaos test.
type load struct {
	t                variant
	began            time.Time
	clients          []*loadClient
	answered, failed [chaosShards]atomic.Int64
	stopping         atomic.Bool
	running          sync.WaitGroup
}

func startLoad(p proxy) *load {
	l := &load{t: p.t, began: time.Now()}
	for id := range chaosClients {
		c := &loadClient{load: l, id: id, conn: p.dial(), random: rand.New(rand.NewPCG(*seed, uint64(id)+1))}
		l.clients = append(l.clients, c)
		l.running.Go(func() {
			for c.err == nil && !l.stopping.Load() {
				c.err = c.pipeline()
				time.Sleep(2 * time.Millisecond) // keeps the history short enough to check
			}
			l.stopping.Store(true)
		})
	}
	return l
}

func (l *load) stop() {
	l.stopping.Store(true)
	l.running.Wait()
}

// await waits for counter to rise, unless a client has found something wrong.
func (l *load) await(what string, counter *atomic.Int64, rise int64) {
	l.t.Helper()
	target := counter.Load() + rise
	testbed.Eventually(l.t, what, func() bool { return counter.Load() >= target || l.stopping.Load() })
}

// A loadClient belongs to its goroutine until the load stops.
type loadClient struct {
	load   *load
	id     int
	conn   *testbed.Conn
	random *rand.Rand
	serial int

	history  []access
	journals [chaosShards][]entry
	err      error
}

// A step is one request, and what to do with its reply.
type step struct {
	request []string
	record  func(reply testbed.Value, sent, received time.Duration) error
}

func (c *loadClient) pipeline() error {
	var steps [chaosPipeline]step
	var requests strings.Builder
	for i := range steps {
		steps[i] = []func() step{c.read, c.read, c.write, c.appendEntry}[c.random.IntN(4)]()
		requests.WriteString(testbed.Request(steps[i].request...))
	}
	sent := time.Since(c.load.began)
	if err := c.conn.Write(requests.String()); err != nil {
		return err
	}
	for _, s := range steps {
		reply, err := testbed.ReadValue(c.conn.Within(testbed.Patience))
		if err == nil {
			err = errors.Join(c.count(s, reply), s.record(reply, sent, time.Since(c.load.began)))
		}
		if err != nil {
			return fmt.Errorf("%q got %s: %w", s.request, testbed.Brief(reply.Wire), err)
		}
	}
	return nil
}

var errWrongReply = errors.New("not a reply to this request")

// count notes how a one-key request fared, and accepts only the errors that these faults can cause.
func (c *loadClient) count(s step, reply testbed.Value) error {
	counters := &c.load.answered
	if reply.Type == '-' {
		if !strings.HasPrefix(reply.Text, "ERR Connection ") && !strings.HasPrefix(reply.Text, "LOADING ") && reply.Text != "ERR Broken pipe" {
			return errors.New("an error that no fault explains")
		}
		counters = &c.load.failed
	}
	if name := s.request[0]; name != "MGET" && name != "MSET" {
		counters[shardOf(s.request[1], chaosShards)].Add(1)
	}
	return nil
}

// keys returns one key, or now and then several different ones.
func (c *loadClient) keys() []string {
	keys := make([]string, []int{1, 1, 1, 3}[c.random.IntN(4)])
	for i, n := range c.random.Perm(chaosKeys)[:len(keys)] {
		keys[i] = fmt.Sprint("k", n)
	}
	return keys
}

// unique returns a value that names its key and its writer, and is written only once.
func (c *loadClient) unique(key string) string {
	c.serial++
	return fmt.Sprintf("%s=%d.%d", key, c.id, c.serial)
}

func (c *loadClient) read() step {
	keys, name := c.keys(), "GET"
	if len(keys) > 1 {
		name = "MGET"
	}
	return step{append([]string{name}, keys...), func(reply testbed.Value, sent, received time.Duration) error {
		if reply.Type == '-' {
			return nil
		}
		values := reply.Items
		if name == "GET" {
			values = []testbed.Value{reply}
		}
		if len(values) != len(keys) {
			return errWrongReply
		}
		for i, key := range keys {
			if values[i].Wire != testbed.Nil && !strings.HasPrefix(values[i].Text, key+"=") {
				return errWrongReply
			}
			c.history = append(c.history, access{key: key, value: values[i].Text, sent: sent, received: received})
		}
		return nil
	}}
}

func (c *loadClient) write() step {
	keys, request := c.keys(), []string{"SET"}
	if len(keys) > 1 {
		request[0] = "MSET"
	}
	for _, key := range keys {
		request = append(request, key, c.unique(key))
	}
	return step{request, func(reply testbed.Value, sent, received time.Duration) error {
		if reply.Type != '-' && reply.Wire != testbed.OK {
			return errWrongReply
		}
		for i, key := range keys {
			c.history = append(c.history, access{
				key: key, value: request[2+2*i], write: true, unknown: reply.Type == '-', sent: sent, received: received,
			})
		}
		return nil
	}}
}

func (c *loadClient) journalKey(shard int) string {
	return keysByShard(fmt.Sprintf("journal%d:", c.id), chaosShards)[shard]
}

// appendEntry makes a write that, unlike SET, shows if it runs twice or out of turn.
func (c *loadClient) appendEntry() step {
	shard, text := c.random.IntN(chaosShards), c.unique("entry")
	return step{[]string{"APPEND", c.journalKey(shard), text + " "}, func(reply testbed.Value, _, _ time.Duration) error {
		if reply.Type != '-' && reply.Type != ':' {
			return errWrongReply
		}
		c.journals[shard] = append(c.journals[shard], entry{text: text, unknown: reply.Type == '-'})
		return nil
	}}
}

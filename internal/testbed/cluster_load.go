package testbed

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// An OrderedLoad is clients that pipeline commands on keys of their own, and
// know every reply in advance. A command that is lost, doubled or overtaken
// changes a reply.
type OrderedLoad struct {
	tags     []Tag
	clients  int
	focus    atomic.Int64 // the index of the tag that gets most of the commands
	stopping atomic.Bool
	running  sync.WaitGroup

	replies atomic.Int64
	mu      sync.Mutex
	faults  []string
}

// StartOrderedLoad starts clients of addr. Each ends after a pipeline with a fault.
func StartOrderedLoad(t T, addr Addr, tags []Tag, clients int, seed uint64) *OrderedLoad {
	t.Helper()
	l := &OrderedLoad{tags: tags, clients: clients}
	for id := range clients {
		c := &orderedClient{load: l, conn: Dial(t, addr), id: id, random: rand.New(rand.NewPCG(seed, uint64(id))), keys: map[int]*orderedKeys{}}
		l.running.Go(func() {
			for !l.stopping.Load() && c.pipeline() {
			}
		})
	}
	t.Cleanup(func() { l.Stop() })
	return l
}

// Stop returns the number of replies, and describes those that were not as expected.
func (l *OrderedLoad) Stop() (replies int, faults []string) {
	l.stopping.Store(true)
	l.running.Wait()
	return int(l.replies.Load()), l.faults
}

// Migrate moves the slot of each of the load's tags in turn, with the load
// on it. Some of its keys go ahead of the others.
func (l *OrderedLoad) Migrate(c *Cluster, from, to *ClusterNode) {
	c.t.Helper()
	for i, tag := range l.tags {
		l.focus.Store(int64(i))
		m := c.BeginMigration(tag.Slot, from, to)
		for id := range l.clients {
			m.Move(orderedKey(tag, id, "a"), orderedKey(tag, id, "log"))
		}
		time.Sleep(time.Millisecond) // so that the load finds the slot half moved
		m.Finish()
	}
}

func orderedKey(tag Tag, client int, name string) string {
	return tag.Text + strconv.Itoa(client) + name
}

func (l *OrderedLoad) fault(format string, args ...any) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.faults = append(l.faults, fmt.Sprintf(format, args...))
}

type orderedClient struct {
	load   *OrderedLoad
	conn   *Conn
	id     int
	random *rand.Rand
	keys   map[int]*orderedKeys // by tag

	requests, replies []string // of the pipeline being built
}

// orderedKeys are two counters and a string in one slot, and what they must hold.
type orderedKeys struct {
	a, b, log         string
	atA, atB, logSize int
}

func (c *orderedClient) pipeline() (good bool) {
	c.requests, c.replies = nil, nil
	for range 1 + c.random.IntN(24) {
		c.step()
	}
	if err := c.conn.Write(strings.Join(c.requests, "")); err != nil {
		c.load.fault("client %d: %v", c.id, err)
		return false
	}
	good = true
	for i, want := range c.replies {
		got, err := ReadValue(c.conn.Within(Patience))
		if err != nil {
			c.load.fault("%q: %v", c.requests[i], err)
			return false
		}
		if c.load.replies.Add(1); got.Wire != want {
			c.load.fault("%q: got %q, want %q", c.requests[i], got.Wire, want)
			good = false
		}
	}
	return good
}

func (c *orderedClient) add(reply string, args ...string) {
	c.requests, c.replies = append(c.requests, Request(args...)), append(c.replies, reply)
}

// pick returns the keys of a tag near the focus, and creates them on first use.
func (c *orderedClient) pick() *orderedKeys {
	offsets := []int{-1, 0, 0, 0, 1, 2, 8}
	i := min(max(int(c.load.focus.Load())+offsets[c.random.IntN(len(offsets))], 0), len(c.load.tags)-1)
	if c.keys[i] == nil {
		tag := c.load.tags[i]
		k := &orderedKeys{a: orderedKey(tag, c.id, "a"), b: orderedKey(tag, c.id, "b"), log: orderedKey(tag, c.id, "log")}
		c.add(OK, "MSET", k.a, "0", k.b, "0", k.log, "")
		c.keys[i] = k
	}
	return c.keys[i]
}

func (c *orderedClient) step() {
	const queued, addBoth = "+QUEUED\r\n", "return {redis.call('INCR', KEYS[1]), redis.call('INCR', KEYS[2])}"
	switch k := c.pick(); c.random.IntN(10) {
	case 0, 1, 2:
		k.atA++
		c.add(Int(k.atA), "INCR", k.a)
	case 3, 4:
		k.logSize++
		c.add(Int(k.logSize), "APPEND", k.log, "x")
	case 5:
		k.atA, k.atB = k.atA+1000, k.atB+1000
		c.add(OK, "MSET", k.a, strconv.Itoa(k.atA), k.b, strconv.Itoa(k.atB))
	case 6:
		other := c.pick()
		c.add(Array(Bulk(strconv.Itoa(k.atA)), Bulk(strconv.Itoa(other.atB)), Bulk(strconv.Itoa(k.atB))), "MGET", k.a, other.b, k.b)
	case 7:
		k.atA, k.atB = k.atA+1, k.atB+1
		c.add(Array(Int(k.atA), Int(k.atB)), "EVAL", addBoth, "2", k.a, k.b)
	case 8:
		k.atB++
		c.add(OK, "MULTI")
		c.add(queued, "INCR", k.b)
		c.add(Array(Int(k.atB)), "EXEC")
	default:
		k.atB, k.logSize = k.atB+1, k.logSize+1
		c.add(OK, "MULTI")
		c.add(queued, "INCR", k.b)
		c.add(queued, "APPEND", k.log, "x")
		c.add(Array(Int(k.atB), Int(k.logSize)), "EXEC")
	}
}

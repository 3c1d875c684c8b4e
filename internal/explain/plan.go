package explain

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"nuthatch/internal/config"
	"nuthatch/internal/placement"
)

// A Method is how a share was found.
type Method string

// The methods.
const (
	Exact   Method = "exact"   // every hash value was counted
	Sampled Method = "sampled" // Samples made-up keys were placed
	Assumed Method = "assumed" // the files do not say, so the worst is taken
)

// A Movement is what a change to one pool does to its keys.
//
// A new tag or pin moves only the keys that have it, and no file says how many
// do. Each such kind of key is therefore a Group of its own. The embedded one is
// that which moves most, so Share is an upper bound for the pool.
type Movement struct {
	Pool string `json:"pool"`
	Group
	Others []Group  `json:"other_keys,omitempty"`
	Notes  []string `json:"notes,omitempty"` // what the shares do not show
}

// A Group is the movement of one kind of key.
type Group struct {
	Keys   string  `json:"keys"`  // which, in words
	Share  float64 `json:"share"` // of them that change servers, from 0 to 1
	Method Method  `json:"method"`
	Moves  []Move  `json:"moves"` // largest first; their shares add up to Share
}

// A Move is the keys that go from one server to another.
type Move struct {
	From        string  `json:"from"`
	FromAddress string  `json:"from_address"`
	To          string  `json:"to"`
	ToAddress   string  `json:"to_address"`
	Share       float64 `json:"share"`
}

const allKeys = "all keys"

// Plan compares two versions of a pool, with no server ejected.
func Plan(before, after *config.Pool) Movement {
	m := Movement{Pool: after.Name, Group: Group{Keys: allKeys, Method: Exact, Moves: []Move{}}}
	switch {
	case before.Redis != after.Redis:
		m.Share = 1
		m.note("the protocol changes, so no key is kept")
	case before.Cluster != after.Cluster:
		m.Share, m.Method = 1, Assumed
		m.note("only one version is a cluster, whose slots are not in the file, so any key may move")
	case after.Cluster:
		m.noteSeeds(before, after)
	default:
		c := change{newLayout(before), newLayout(after)}
		if !c.from.random() || !c.to.random() {
			m.measure(c)
		}
		m.noteChanges(c)
	}
	return m
}

func (m *Movement) note(format string, args ...any) {
	m.Notes = append(m.Notes, fmt.Sprintf(format, args...))
}

func (m *Movement) measure(c change) {
	plain := kind{name: allKeys}
	kinds := c.affectedKinds()
	if len(kinds) > 0 {
		plain.name = "other keys"
	}
	var groups []Group
	if shares, ok := placement.Overlap(c.from.keys, c.to.keys); ok {
		groups = append(groups, c.group(plain.name, Exact, shares))
	} else {
		groups = append(groups, c.group(plain.name, Sampled, c.sample(plain)))
	}
	for _, k := range kinds {
		groups = append(groups, c.group(k.name, Sampled, c.sample(k)))
	}
	slices.SortStableFunc(groups, func(a, b Group) int { return cmp.Compare(b.Share, a.Share) })
	m.Group, m.Others = groups[0], groups[1:]
}

// A layout is one version of a pool, with the indexes of its Servers.
type layout struct {
	*config.Pool
	keys      *placement.Map
	addresses map[string]bool
}

func newLayout(pool *config.Pool) layout {
	l := layout{Pool: pool, addresses: map[string]bool{}}
	nodes := make([]placement.Node, len(pool.Servers))
	for i, server := range pool.Servers {
		nodes[i] = placement.Node{Name: server.Name, Weight: server.Weight}
		l.addresses[server.Address()] = true
	}
	l.keys = placement.New(pool.Placement, nodes)
	return l
}

func (l layout) random() bool { return l.Placement.Distribution == placement.Random }

type change struct{ from, to layout }

// bySentinel reports whether names alone identify servers, since addresses are only hints.
func (c change) bySentinel() bool { return c.from.HasSentinels() && c.to.HasSentinels() }

// stays reports whether keys that go from one line to another keep their server.
// Data is at an address, whatever that is called.
func (c change) stays(from, to config.Server) bool {
	if c.bySentinel() {
		return from.Name == to.Name
	}
	return from.Address() == to.Address() || c.replaces(from, to)
}

// replaces reports whether to takes the place of from, as a promoted replica
// does. Two names that only trade addresses do not.
func (c change) replaces(from, to config.Server) bool {
	return from.Name == to.Name && !c.to.addresses[from.Address()] && !c.from.addresses[to.Address()]
}

func (c change) group(keys string, method Method, shares map[placement.Pair]float64) Group {
	g := Group{Keys: keys, Method: method, Moves: []Move{}}
	largestFirst := func(a, b placement.Pair) int {
		return cmp.Or(cmp.Compare(shares[b], shares[a]), cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To))
	}
	for _, pair := range slices.SortedFunc(maps.Keys(shares), largestFirst) {
		if from, to := c.from.Servers[pair.From], c.to.Servers[pair.To]; !c.stays(from, to) {
			g.Share += shares[pair]
			g.Moves = append(g.Moves, Move{from.Name, from.Address(), to.Name, to.Address(), shares[pair]})
		}
	}
	return g
}

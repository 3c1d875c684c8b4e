package topology

import (
	"cmp"
	"reflect"
	"slices"

	"nuthatch/internal/placement"
)

// publish makes the current state visible to workers, if it has changed.
func (p *Pool) publish() {
	p.pruneNames()
	old := p.Table()
	t := &Table{Config: p.cfg, Placement: p.keys, Epoch: old.Epoch, Routes: make([]Route, len(p.servers))}
	t.Unplaced = cmp.Or(p.unplaced, "Connection refused")
	moved := t.Config != old.Config || t.Placement != old.Placement
	for i, s := range p.servers {
		t.Routes[i] = s.route
		t.Routes[i].Readers = p.readers(s)
		var before []int
		if i < len(old.Routes) {
			before = old.Routes[i].Readers
		}
		moved = moved || !slices.Equal(t.Routes[i].Readers, before)
	}
	t.Shards, t.Masters = p.listMasters()
	if moved {
		t.Epoch++
	} else if t.Unplaced == old.Unplaced && slices.Equal(t.Shards, old.Shards) && slices.Equal(t.Masters, old.Masters) && reflect.DeepEqual(t.Routes, old.Routes) {
		return
	}
	t.prepareTLS(old)
	p.table.Store(t)
}

func (p *Pool) listMasters() (shards, masters []int) {
	if p.cluster != nil {
		for i, s := range p.masters {
			if i < p.cluster.shardCount || s.route.Down == "" {
				masters = append(masters, s.index)
			}
		}
		return slices.Clip(masters[:p.cluster.shardCount]), masters
	}
	seen := map[location]bool{}
	for _, s := range p.masters {
		if !s.ejected && !seen[s.at] {
			seen[s.at] = true
			masters = append(masters, s.index)
		}
	}
	if p.cfg.Placement.Distribution != placement.Random || len(masters) == 0 {
		return masters, masters
	}
	// Each holds every key, so any one that works will do.
	first := max(slices.IndexFunc(masters, func(i int) bool { return p.servers[i].route.Down == "" }), 0)
	masters = withFirst(masters, first)
	return masters[:1:1], masters
}

// withFirst returns a copy of list in which element i has moved to the front.
func withFirst[T any](list []T, i int) []T { return slices.Concat(list[i:i+1], list[:i], list[i+1:]) }

// placeLines places the keys on the configured servers that are not ejected. The
// published map stays if it is the same, so a worker need only compare pointers.
func (p *Pool) placeLines() {
	nodes := make([]placement.Node, len(p.servers))
	for _, s := range p.masters {
		nodes[s.index] = placement.Node{Name: s.route.Name, Weight: s.weight, Ejected: s.ejected}
	}
	p.keys = placement.New(p.cfg.Placement, nodes)
	if old := p.Table().Placement; reflect.DeepEqual(old, p.keys) {
		p.keys = old
	}
}

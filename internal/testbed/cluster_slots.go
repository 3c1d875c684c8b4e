package testbed

import (
	"maps"
	"strconv"
)

// Slot returns the slot of key, as a node computes it.
func (c *Cluster) Slot(key string) int {
	c.t.Helper()
	slot, err := strconv.Atoi(c.running()[0].must("CLUSTER", "KEYSLOT", key).Text)
	Check(c.t, err)
	return slot
}

// Owner returns the master of slot in the view of the first running node, or nil.
func (c *Cluster) Owner(slot int) *ClusterNode {
	c.t.Helper()
	id := c.running()[0].owners()[slot]
	for _, n := range c.Nodes {
		if n.ID == id {
			return n
		}
	}
	return nil
}

// owners returns the id of each slot's master, as n sees it.
func (n *ClusterNode) owners() map[int]string {
	n.t.Helper()
	ids := map[int]string{}
	for _, run := range n.must("CLUSTER", "SLOTS").Items {
		first, _ := strconv.Atoi(run.Items[0].Text)
		last, _ := strconv.Atoi(run.Items[1].Text)
		for slot := first; slot <= last; slot++ {
			ids[slot] = run.Items[2].Items[2].Text
		}
	}
	return ids
}

// A Tag is a hash tag, with its braces, and the slot of the keys that have it.
type Tag struct {
	Text string
	Slot int
}

// Tags returns tags that begin with prefix, in count different slots of owner.
func (c *Cluster) Tags(prefix string, owner *ClusterNode, count int) []Tag {
	c.t.Helper()
	free := owner.owners()
	maps.DeleteFunc(free, func(_ int, id string) bool { return id != owner.ID })
	if len(free) < count {
		c.t.Fatalf("%s has %d slots, want %d", owner.Addr, len(free), count)
	}
	conn := owner.Dial()
	defer conn.Close()
	var tags []Tag
	for n := 0; len(tags) < count; n++ {
		text := "{" + prefix + strconv.Itoa(n) + "}"
		conn.Send(Request("CLUSTER", "KEYSLOT", text))
		if slot, _ := strconv.Atoi(conn.Value().Text); free[slot] != "" {
			delete(free, slot)
			tags = append(tags, Tag{text, slot})
		}
	}
	return tags
}

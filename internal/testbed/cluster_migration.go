package testbed

import (
	"slices"
	"strconv"
	"strings"
)

// A Migration is a slot on its way from one master to another.
type Migration struct {
	cluster  *Cluster
	slot     string
	from, to *ClusterNode
}

// BeginMigration opens a migration, in which from answers ASK for keys it lacks.
func (c *Cluster) BeginMigration(slot int, from, to *ClusterNode) *Migration {
	c.t.Helper()
	m := &Migration{cluster: c, slot: strconv.Itoa(slot), from: from, to: to}
	// The target claims the slot with an epoch above those that it knows. If it had
	// not yet heard the source's latest, the source's old claim could win.
	Eventually(c.t, "the target to know the source's epoch", func() bool { return to.epochOf(from) >= from.epochOf(from) })
	to.must("CLUSTER", "SETSLOT", m.slot, "IMPORTING", from.ID)
	from.must("CLUSTER", "SETSLOT", m.slot, "MIGRATING", to.ID)
	return m
}

// epochOf returns other's config epoch, as n sees it.
func (n *ClusterNode) epochOf(other *ClusterNode) int {
	n.t.Helper()
	fields := strings.Fields(nodeLine(n.must("CLUSTER", "NODES").Text, other.ID))
	if len(fields) < 7 {
		return -1
	}
	epoch, err := strconv.Atoi(fields[6])
	Check(n.t, err)
	return epoch
}

// Move moves the given keys of the slot.
func (m *Migration) Move(keys ...string) {
	m.cluster.t.Helper()
	args := []string{"MIGRATE", m.to.Addr.Host, strconv.Itoa(m.to.Addr.Port), "", "0", strconv.FormatInt(Patience.Milliseconds(), 10)}
	if m.to.password != "" {
		args = append(args, "AUTH", m.to.password)
	}
	m.from.must(slices.Concat(args, []string{"KEYS"}, keys)...)
}

// Finish moves the remaining keys and hands the slot over.
func (m *Migration) Finish() {
	m.cluster.t.Helper()
	for {
		var keys []string
		for _, key := range m.from.must("CLUSTER", "GETKEYSINSLOT", m.slot, "100").Items {
			keys = append(keys, key.Text)
		}
		if len(keys) == 0 {
			break
		}
		m.Move(keys...)
	}
	m.to.must("CLUSTER", "SETSLOT", m.slot, "NODE", m.to.ID)
	// A master that hears of losing its last slot has already become a replica.
	if reply := m.from.Do("CLUSTER", "SETSLOT", m.slot, "NODE", m.to.ID); reply != OK && m.from.Role() == "master" {
		m.cluster.t.Fatalf("handing over slot %s: %s", m.slot, reply)
	}
}

// Migrate moves a slot and its keys.
func (c *Cluster) Migrate(slot int, from, to *ClusterNode) {
	c.t.Helper()
	c.BeginMigration(slot, from, to).Finish()
}

package sim

import (
	"strconv"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/topology"
)

const (
	readOnly = "-READONLY You can't write against a read only replica."
	demoted  = "-UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)"
)

// A shard is a master and its replica, which is never behind.
type shard struct {
	index           int
	master, replica *server
	epoch           uint64
	switched        bool
}

func nodeHost(index int) string { return "10." + strconv.Itoa(index) + ".0.1" }

func (w *world) buildShards() {
	count := len(w.pool.Servers)
	for i := range 2 * count {
		w.servers = append(w.servers, newServer(w, i))
	}
	for i := range count {
		sh := &shard{index: i, master: w.servers[i], replica: w.servers[count+i], epoch: uint64(i + 1)}
		data := sh.master.store
		if w.layout == cluster {
			data = w.servers[0].store
		}
		for _, s := range []*server{sh.master, sh.replica} {
			s.shard, s.group, s.store = sh, i, data
		}
		w.shards = append(w.shards, sh)
	}
	w.gossip.epoch = uint64(count)
	if w.layout == cluster {
		w.buildCluster()
	}
}

// leads reports whether s takes itself for a master.
func (s *server) leads() bool { return s.shard.master == s || s.isolated }

// copiesTo reports whether other sees what happens on s.
func (s *server) copiesTo(other *server) bool {
	return other == s || (s.shard != nil && other.shard == s.shard && !s.isolated && !other.isolated)
}

// planReshaping schedules what changes the owner of keys.
func (w *world) planReshaping() {
	for _, sh := range w.shards {
		if w.strikes(failover, sh.master.name) {
			w.after(w.delay(2*w.span), oneOf(w.dice, sh.loseMaster, sh.switchOver))
		}
	}
	if w.layout == cluster {
		w.planCluster()
	}
}

// loseMaster has the master die, and come back as a replica some time after the election.
func (sh *shard) loseMaster() {
	old, w := sh.master, sh.master.world
	old.dropLinks()
	old.outages++
	w.after(w.delay(2*time.Second), func() {
		old.failed = true
		sh.promote()
		w.after(w.delay(2*time.Second), func() {
			old.outages--
			old.failed = false
			w.monitor.outdate()
		})
	})
}

// switchOver leaves the old master running. Under Sentinel it may go on taking writes.
func (sh *shard) switchOver() {
	old, w := sh.master, sh.master.world
	old.trouble()
	sh.promote()
	if old.isolated = w.layout == sentinel && w.percent(50); old.isolated {
		w.after(2*time.Second, func() {
			old.isolated = false
			old.dropLinks()
		})
	} else {
		old.dismissWaiters(func(int) string { return demoted })
	}
}

func (sh *shard) promote() {
	w := sh.master.world
	w.note(sh.replica.name, "is promoted", nil)
	w.gossip.epoch++
	sh.master, sh.replica, sh.epoch, sh.switched = sh.replica, sh.master, w.gossip.epoch, true
	w.monitor.outdate()
}

// report tells the pool what a sentinel says of sh.
func (sh *shard) report() {
	w := sh.master.world
	w.topology.SetMaster(topology.MasterReport{
		Sentinel: "sentinel", Name: w.pool.Servers[sh.index].Name, Host: nodeHost(sh.master.index), Port: 1, Epoch: sh.epoch,
		Replicas: []topology.ReplicaReport{{Host: nodeHost(sh.replica.index), Port: 1, Healthy: !sh.replica.failed}},
	}, w.now)
	if sh.switched && sh.replica.deposedAt == 0 {
		sh.replica.deposedAt = w.now
	}
}

// turnAway returns the error with which the server declines to run a command, or "".
func (l *link) turnAway(verb string, keys [][]byte) (refusal string) {
	w, s := l.world, l.server
	switch {
	case w.layout == static || verb == "PUBLISH" || len(keys) == 0:
		return ""
	case w.layout == cluster:
		refusal = l.redirect(verb, keys)
	case !s.leads() && (!harmless[verb] || l.inMulti):
		refusal = readOnly
	}
	if refusal == "" && !s.leads() && !s.shard.switched {
		if w.saw(replicaRead, l.name); w.pool.ReadFrom == config.ReadMaster {
			w.fail("%s got %s although read_from is master", l.name, verb)
		}
	}
	return refusal
}

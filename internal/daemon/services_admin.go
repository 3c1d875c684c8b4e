package daemon

import (
	"fmt"
	"net"

	"nuthatch/internal/admin"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/topology"
)

const adminPort = "admin port (set by --admin-addr)"

// adminToken comes before binding, so that an unguarded port is never open to the network.
func adminToken(opts admin.Options) (config.Secret, error) {
	if opts.Address == "" {
		return "", nil
	}
	token, err := opts.Token()
	if err != nil {
		return "", fmt.Errorf("%s: %w", adminPort, err)
	}
	return token, nil
}

func (p *Proxy) serveAdmin(l net.Listener) (stop func()) {
	return admin.Serve(l, adminSource{p}, admin.Settings{
		Token: p.adminToken, Profiles: p.opts.Admin.Profiles,
		Version: p.opts.Admin.Version, Engine: string(p.engine), Workers: p.opts.Workers, Started: p.started, Log: p.log,
	}).Close
}

// AdminAddress returns where the admin port listens, or "" if there is none.
func (p *Proxy) AdminAddress() string {
	for _, s := range p.services {
		if s.name == adminPort {
			return s.listener.address
		}
	}
	return ""
}

// adminSource shows a proxy to its admin port.
type adminSource struct{ *Proxy }

func (s adminSource) Ping() { s.group.Each(func(*proxy.Worker) {}) }

func (s adminSource) Tables() (tables []*topology.Table) {
	for _, pool := range s.Pools() {
		tables = append(tables, pool.Topology.Table())
	}
	return tables
}

func (s adminSource) Snapshot(keys bool) *admin.Snapshot {
	pools, sums := s.Stats()
	snapshot := &admin.Snapshot{
		At: topology.Now(), Pools: make([]admin.Pool, len(pools)), MemoryUsed: s.budget.Used(), MemoryLimit: s.budget.Limit(),
	}
	snapshot.WorkersInUse = s.group.InUse()
	snapshot.Reloads, snapshot.FailedUpgrades = s.attempts.read()
	if keys {
		s.group.Each(func(w *proxy.Worker) {
			for i, pool := range pools {
				w.AddKeys(pool.Index, &snapshot.Pools[i].Keys)
			}
		})
	}
	for i, pool := range pools {
		p := &snapshot.Pools[i]
		p.ID, p.Address, p.Counters, p.Table = pool.Index, pool.Address, sums[i], pool.Topology.Table()
		p.Ejections, _ = pool.Topology.Ejections()
		if keys {
			p.Slow = pool.Core.SlowLog().Entries()
		}
	}
	return snapshot
}

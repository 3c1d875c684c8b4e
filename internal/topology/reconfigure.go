package topology

import (
	"net/netip"
	"slices"
	"time"

	"nuthatch/internal/config"
)

// ReconfigureAt replaces the configuration with cfg, which has the same protocol
// and is static, cluster or Sentinel as before. A server that keeps its name
// keeps its index, and its health and addresses too unless it has moved. A
// Monitor that watches the pool follows.
//
// A server on a new host name has no address until the name is looked up, unless
// it is in resolved. Monitor.Reconfigure fills that in.
func (p *Pool) ReconfigureAt(cfg *config.Pool, resolved map[string][]netip.Addr, now time.Duration) {
	p.mu.Lock()
	defer p.unlock()
	old := p.cfg
	p.cfg = cfg
	if p.cluster == nil {
		p.admitLines(now)
		if !slices.Equal(old.Sentinels, cfg.Sentinels) {
			p.forgetEpochs()
		}
		p.retireUnlisted(now)
		p.placeLines()
	} else if !slices.ContainsFunc(old.Servers, func(line config.Server) bool { return hasLine(cfg, locate(line)) }) {
		p.cluster.reseeded = true
	}
	for host, ips := range resolved {
		p.resolve(host, ips, now)
	}
	for _, s := range p.servers {
		s.checkWake.raise()
	}
	p.publish()
	if old != cfg {
		p.Refresh()
	}
}

func (p *Pool) admitLines(now time.Duration) {
	p.masters = nil
	for rank, line := range p.cfg.Servers {
		s := p.admit(line.Name, false, now)
		s.weight, s.route.Rank = line.Weight, rank
		p.masters = append(p.masters, s)
		switch at := locate(line); {
		case s.at == at || s.sentinel.named:
		case p.cfg.HasSentinels():
			p.awaitSentinels(s, at, now)
		default:
			p.move(s, at, now)
		}
		p.applyEjectionPolicy(s, now)
	}
}

// retireUnlisted keeps only the configured servers and the replicas in use.
func (p *Pool) retireUnlisted(now time.Duration) {
	kept := map[*server]bool{}
	for _, s := range p.masters {
		kept[s] = true
		if p.cfg.ReadFrom == config.ReadMaster {
			s.replicas, s.sentinel.listed = nil, nil
		}
		for _, replica := range s.sentinel.listed {
			kept[replica] = true
		}
	}
	p.retireExcept(kept, now)
}

package survey

import (
	"cmp"
	"maps"
	"net"
	"slices"
	"strconv"

	"nuthatch/internal/clusterbus"
)

// Severity has the values of a Nagios plugin's exit status.
type Severity int

// The severities.
const (
	OK Severity = iota
	Warning
	Critical
	Unknown // no node gave its view
)

func (s Severity) String() string { return [...]string{"ok", "warning", "critical", "unknown"}[s] }

// MarshalText writes the name.
func (s Severity) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// A Report is the outcome of the last look. Its strings hold peers' text unescaped.
type Report struct {
	Status   Severity  `json:"status"`
	Looks    int       `json:"looks"`
	Answered int       `json:"answered"`
	Nodes    []Node    `json:"nodes"`
	Findings []Finding `json:"findings"`
}

// A Node is one member, with either its view or the reason that there is none.
type Node struct {
	ID      string `json:"id"`
	Addr    string `json:"addr"`
	BusAddr string `json:"bus_addr"`
	Error   string `json:"error,omitempty"`
	*View
}

// A View is what a node says of itself and of its peers.
type View struct {
	Role         string           `json:"role"`
	ReplicaOf    string           `json:"replica_of"`
	State        string           `json:"state"`
	CurrentEpoch uint64           `json:"current_epoch"`
	ConfigEpoch  uint64           `json:"config_epoch"`
	Slots        clusterbus.Slots `json:"slots"`
	Offset       uint64           `json:"offset"`
	LagBytes     *uint64          `json:"lag,omitempty"`
	Paused       bool             `json:"paused"`
	Peers        []Peer           `json:"peers"`
}

// A Peer is a node as another one gossips about it.
type Peer struct {
	ID        string `json:"id"`
	Addr      string `json:"addr"`
	Role      string `json:"role"`
	Suspected bool   `json:"pfail"`
	Failed    bool   `json:"fail"`
}

func newReport(members *roster, views []*view, maxLagBytes uint64) *Report {
	c := compare(members, views)
	r := &Report{Looks: 1, Answered: len(c.answered), Findings: c.findAll(maxLagBytes)}
	for _, v := range views {
		node := Node{ID: v.ID, Addr: v.client, BusAddr: v.Addr, Error: v.skipped}
		if v.err != nil {
			node.Error = v.err.Error()
		}
		if v.header != nil {
			node.View = v.export(c.lag(v))
		}
		r.Nodes = append(r.Nodes, node)
	}
	r.judge()
	return r
}

func (v *view) export(lagBytes *uint64) *View {
	h := v.header
	out := &View{
		Role: role(h.Flags), ReplicaOf: h.ReplicaOf, State: h.State.String(),
		CurrentEpoch: h.CurrentEpoch, ConfigEpoch: h.ConfigEpoch, Slots: h.Slots,
		Offset: h.Offset, LagBytes: lagBytes, Paused: h.MessageFlags[0]&clusterbus.Paused != 0, Peers: []Peer{},
	}
	for _, id := range slices.Sorted(maps.Keys(v.gossip)) {
		g := v.gossip[id]
		out.Peers = append(out.Peers, Peer{id, gossipAddress(g), role(g.Flags), g.Flags.Has(clusterbus.FlagSuspected), g.Flags.Has(clusterbus.FlagFailed)})
	}
	return out
}

func role(flags clusterbus.Flags) string {
	return (flags & (clusterbus.FlagMaster | clusterbus.FlagReplica)).String()
}

func gossipAddress(g clusterbus.Gossip) string {
	return net.JoinHostPort(g.IP, strconv.Itoa(int(g.Port))) + "@" + strconv.Itoa(int(g.BusPort))
}

// confirm disarms the disagreements that the earlier look did not have.
func (r *Report) confirm(earlier *Report) {
	r.Looks = earlier.Looks + 1
	for i, f := range r.Findings {
		if f.compares() && !slices.ContainsFunc(earlier.Findings, f.continues) {
			r.Findings[i].Severity = OK
		}
	}
	r.judge()
}

// judge puts the worst finding first and takes the status from it.
func (r *Report) judge() {
	slices.SortStableFunc(r.Findings, func(a, b Finding) int { return cmp.Compare(b.Severity, a.Severity) })
	switch {
	case r.Answered == 0:
		r.Status = Unknown
	case len(r.Findings) == 0:
		r.Status = OK
	default:
		r.Status = r.Findings[0].Severity
	}
}

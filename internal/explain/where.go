// Package explain tells people where a key goes and why, and which keys a
// change of configuration would move. It opens no socket.
package explain

import (
	"fmt"

	"nuthatch/internal/placement"
	"nuthatch/internal/topology"
)

// An Answer says where one key goes. Key, Pin and Hashed are printable: a byte
// that is not is written \xNN, and a backslash is doubled.
type Answer struct {
	Pool string `json:"pool"`
	Key  string `json:"key"`
	// Server is empty if no one server owns the key, and Why then says why.
	Server  string `json:"server"`
	Address string `json:"address,omitempty"`
	Down    string `json:"down,omitempty"` // what requests for the server fail with

	Pin          string  `json:"pinned_prefix,omitempty"`
	Tagged       bool    `json:"tagged"`
	Hashed       string  `json:"hashed"`
	Distribution string  `json:"distribution"` // ketama, modula, random or cluster
	HashName     string  `json:"hash_name,omitempty"`
	Hash         *uint32 `json:"hash,omitempty"`
	Point        *uint32 `json:"ring_point,omitempty"`
	Modulus      uint32  `json:"modulus,omitempty"`
	Remainder    *uint32 `json:"remainder,omitempty"`
	Slot         *int    `json:"slot,omitempty"`

	Why []string `json:"why"` // the same steps in words
}

// Where explains the place of key under table. It borrows key for the call.
func Where(table *topology.Table, key []byte) Answer {
	cfg, trace := table.Config, table.Placement.Trace(key)
	a := Answer{Pool: cfg.Name, Key: Printable(string(key)), Distribution: cfg.Placement.Distribution.String()}
	if cfg.Placement.Distribution == placement.Random {
		a.step("distribution random sends each request to any live server, whatever its key")
		return a
	}
	a.describeHashed(trace)
	if trace.Node >= 0 {
		route := &table.Routes[trace.Node]
		a.Server, a.Address, a.Down = route.Name, address(table, route), route.Down
	}
	if cfg.Cluster {
		a.describeSlot(int(trace.Hash))
	} else {
		a.describeHash(cfg.Placement, trace)
	}
	return a
}

func (a *Answer) step(format string, args ...any) {
	a.Why = append(a.Why, fmt.Sprintf(format, args...))
}

func (a *Answer) describeHashed(trace placement.Trace) {
	a.Pin, a.Tagged, a.Hashed = Printable(trace.Pin), trace.Tagged, Printable(string(trace.Hashed))
	switch {
	case a.Pin != "" && a.Tagged:
		a.step(`the key starts with the pinned prefix "%s", so only that prefix's tag "%s" is hashed`, a.Pin, a.Hashed)
	case a.Pin != "":
		a.step(`the key starts with the pinned prefix "%s", so only that is hashed`, a.Pin)
	case a.Tagged:
		a.step(`only the key's tag "%s" is hashed`, a.Hashed)
	default:
		a.step("the whole key is hashed")
	}
}

func (a *Answer) describeSlot(slot int) {
	a.Distribution, a.Slot = "cluster", &slot
	a.step("its CRC16 modulo %d is slot %d", placement.Slots, slot)
	if a.Server == "" {
		a.step("only the cluster knows which node owns that slot, and it has not said")
	} else {
		a.step("the cluster gives that slot to %s", Printable(a.Server))
	}
}

func (a *Answer) describeHash(rule placement.Rule, trace placement.Trace) {
	a.HashName, a.Hash = rule.Hash.String(), &trace.Hash
	a.step("%s gives %d", a.HashName, trace.Hash)
	switch server := Printable(a.Server); {
	case trace.Node < 0:
		a.step("every server is ejected")
	case rule.Distribution == placement.Ketama && trace.Point < trace.Hash:
		a.Point = &trace.Point
		a.step("that is past the ketama ring's last point, and its first, %d, belongs to %s", trace.Point, server)
	case rule.Distribution == placement.Ketama:
		a.Point = &trace.Point
		a.step("the next point on the ketama ring, %d, belongs to %s", trace.Point, server)
	case trace.Modulus == 0:
		a.step("the total weight exceeds every hash, and this one falls to %s", server)
	default:
		a.Modulus, a.Remainder = trace.Modulus, new(trace.Hash%trace.Modulus)
		a.step("modulo the total weight, %d, that leaves %d, which belongs to %s", a.Modulus, *a.Remainder, server)
	}
}

// address prefers the configured address, except where that is only a seed or a hint.
func address(table *topology.Table, route *topology.Route) string {
	if cfg := table.Config; !cfg.FailsOver() {
		return cfg.Servers[route.Rank].Address()
	}
	if len(route.Addrs) == 0 {
		return ""
	}
	return route.Addrs[0].String()
}

package survey

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/clusternodes"
)

// A member is one line of CLUSTER NODES.
type member struct {
	clusterbus.Node
	client   string // host:port
	hostname string // that it announces, if any
	flags    clusterbus.Flags
	slots    clusterbus.Slots
}

const idLength = 40

func (m member) reasonToSkip() string {
	switch {
	case m.flags.Has(clusterbus.FlagHandshake):
		return "it has not finished joining"
	case m.flags.Has(clusterbus.FlagNoAddress):
		return "the cluster has no address for it"
	case strings.HasPrefix(m.client, ":"):
		return "it does not know its own IP yet, and would adopt the one that a PING reached it on"
	case !m.Dialable():
		return "no bus address is listed for it"
	}
	return ""
}

// name is how findings refer to the node.
func (m member) name() string { return shortID(m.ID) + " (" + m.client + ")" }

func shortID(id string) string { return id[:min(len(id), 8)] }

// parseMembers reads the text of CLUSTER NODES or nodes.conf. Its errors quote
// nothing, since a file named by mistake may hold a password.
func parseMembers(text string) ([]member, error) {
	var members []member
	for i, line := range strings.Split(text, "\n") {
		fields := strings.Fields(line)
		if len(fields) == 0 || fields[0] == "vars" {
			continue
		}
		m, err := parseMember(fields)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		if slices.ContainsFunc(members, func(other member) bool { return other.ID == m.ID }) {
			return nil, fmt.Errorf("line %d: the node is listed twice", i+1)
		}
		members = append(members, m)
	}
	if len(members) == 0 {
		return nil, errors.New("no node is listed")
	}
	slices.SortFunc(members, func(a, b member) int { return cmp.Or(cmp.Compare(a.client, b.client), cmp.Compare(a.ID, b.ID)) })
	return members, nil
}

func parseMember(fields []string) (m member, err error) {
	if len(fields[0]) != idLength {
		return m, clusternodes.ErrNotANode
	}
	node, err := clusternodes.Parse(fields)
	if err != nil {
		return m, err
	}
	m.ID, m.hostname = node.ID, node.Hostname
	m.client, m.Addr = addressesOf(&node)
	for flag, set := range map[clusterbus.Flags]bool{
		clusterbus.FlagMyself: node.Myself, clusterbus.FlagSuspected: node.Suspected, clusterbus.FlagFailed: node.Failed,
		clusterbus.FlagHandshake: node.Handshake, clusterbus.FlagNoAddress: node.NoAddress,
	} {
		if set {
			m.flags |= flag
		}
	}
	for _, r := range node.Slots {
		m.slots.Add(r.First, r.Last)
	}
	return m, nil
}

// splitAddress reads host:port[@busport].
func splitAddress(text string) (client, bus string, err error) {
	var node clusternodes.Node
	if err := node.SetAddress(text); err != nil {
		return "", "", err
	}
	client, bus = addressesOf(&node)
	return client, bus, nil
}

func addressesOf(node *clusternodes.Node) (client, bus string) {
	if node.BusPort != 0 {
		bus = net.JoinHostPort(node.IP, strconv.Itoa(int(node.BusPort)))
	}
	return net.JoinHostPort(node.IP, strconv.Itoa(int(node.Port))), bus
}

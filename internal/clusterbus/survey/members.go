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
)

// A member is one line of CLUSTER NODES.
type member struct {
	clusterbus.Node
	client   string // host:port
	hostname string // that it announces, if any
	flags    clusterbus.Flags
	slots    clusterbus.Slots
}

var listedFlags = map[string]clusterbus.Flags{
	"myself": clusterbus.FlagMyself, "fail?": clusterbus.FlagSuspected, "fail": clusterbus.FlagFailed,
	"handshake": clusterbus.FlagHandshake, "noaddr": clusterbus.FlagNoAddress,
}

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
	if len(fields) < 8 || len(fields[0]) != 40 {
		return m, errors.New("want a node id and seven more fields, as CLUSTER NODES prints them")
	}
	m.ID = fields[0]
	address, extras, _ := strings.Cut(fields[1], ",")
	if hostname, _, _ := strings.Cut(extras, ","); !strings.Contains(hostname, "=") {
		m.hostname = hostname
	}
	if m.client, m.Addr, err = splitAddress(address); err != nil {
		return m, err
	}
	for flag := range strings.SplitSeq(fields[2], ",") {
		m.flags |= listedFlags[flag]
	}
	for _, field := range fields[8:] {
		if strings.HasPrefix(field, "[") { // an open migration
			continue
		}
		low, high, isRange := strings.Cut(field, "-")
		if !isRange {
			high = low
		}
		first, errFirst := strconv.ParseUint(low, 10, 14)
		last, errLast := strconv.ParseUint(high, 10, 14)
		if errFirst != nil || errLast != nil || first > last {
			return m, errors.New("want slots and ranges of slots within 0-16383")
		}
		m.slots.Add(int(first), int(last))
	}
	return m, nil
}

// splitAddress reads host:port[@busport], where an IPv6 host may lack brackets.
func splitAddress(text string) (client, bus string, err error) {
	text, busPort, hasBus := strings.Cut(text, "@")
	colon := strings.LastIndexByte(text, ':')
	if colon < 0 || !isPort(text[colon+1:]) || hasBus && !isPort(busPort) {
		return "", "", errors.New("want an address as host:port or host:port@busport")
	}
	host := strings.Trim(text[:colon], "[]")
	if hasBus {
		bus = net.JoinHostPort(host, busPort)
	}
	return net.JoinHostPort(host, text[colon+1:]), bus, nil
}

func isPort(text string) bool {
	_, err := strconv.ParseUint(text, 10, 16)
	return err == nil
}

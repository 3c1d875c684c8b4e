package topology

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"nuthatch/internal/placement"
	"nuthatch/internal/respvalue"
)

// busPortOffset gives the bus port of a node from before Redis 4, which does not state it.
const busPortOffset = 10000

// A ClusterView is what one node says about its cluster.
//
// It comes from CLUSTER NODES, which every version has and which alone gives
// epochs, bus ports, suspicions and masters with no slot. That reply also stays
// small when slots are scattered, where CLUSTER SLOTS repeats whole nodes.
type ClusterView struct {
	Nodes     []ClusterNode
	Host      string // by which the node was reached
	Port      uint16
	Endpoints Endpoints

	seed bool // that address is one of the configured servers
}

// Endpoints is how a cluster wants its clients to address its nodes.
type Endpoints uint8

// The values of cluster-preferred-endpoint-type.
const (
	ByIP       Endpoints = iota
	ByHostname           // or by IP address, if a node has no host name
	BySameHost           // as the node that gave the view
)

// A ClusterNode is one line of CLUSTER NODES.
type ClusterNode struct {
	ID       string
	IP       string // empty if the node has not learnt its own
	Hostname string
	Port     uint16 // 0 if the address is lost
	BusPort  uint16

	Myself   bool
	Replica  bool
	MasterID string
	Epoch    uint64
	Slots    []SlotRange

	Failed    bool // by agreement of the masters
	Suspected bool // by the node that gave the view
	Silent    bool // its link is down or a ping is unanswered, which is how a failure begins
}

// A SlotRange includes both of its ends.
type SlotRange struct{ First, Last int }

// ParseClusterNodes reads the reply to CLUSTER NODES. It leaves out nodes in
// handshake, whose ids are provisional.
func ParseClusterNodes(text string) ([]ClusterNode, error) {
	var nodes []ClusterNode
	for i, line := range strings.Split(text, "\n") {
		fields := strings.Fields(line)
		if len(fields) == 0 || len(fields) > 2 && hasFlag(fields[2], "handshake") {
			continue
		}
		node, err := parseClusterNode(fields)
		if err != nil {
			return nil, fmt.Errorf("line %d of CLUSTER NODES: %w", i+1, err)
		}
		nodes = append(nodes, node)
	}
	return nodes, nil
}

// hasFlag reports whether a list with commas holds any of wanted.
func hasFlag(list string, wanted ...string) bool {
	for flag := range strings.SplitSeq(list, ",") {
		if slices.Contains(wanted, flag) {
			return true
		}
	}
	return false
}

func parseClusterNode(fields []string) (node ClusterNode, err error) {
	const id, address, flags, master, pingSent, epoch, link, slots = 0, 1, 2, 3, 4, 6, 7, 8
	if len(fields) < slots {
		return node, errors.New("too few fields")
	}
	// Copies, so that a node which is kept does not keep the whole reply.
	node = ClusterNode{
		ID:        strings.Clone(fields[id]),
		Myself:    hasFlag(fields[flags], "myself"),
		Replica:   hasFlag(fields[flags], "slave", "replica"),
		MasterID:  strings.Clone(strings.TrimPrefix(fields[master], "-")),
		Failed:    hasFlag(fields[flags], "fail"),
		Suspected: hasFlag(fields[flags], "fail?"),
	}
	node.Silent = !node.Myself && (fields[pingSent] != "0" || fields[link] != "connected")
	if err := node.parseAddress(strings.Clone(fields[address])); err != nil {
		return node, err
	}
	if hasFlag(fields[flags], "noaddr") {
		node.Port = 0
	}
	if node.Epoch, err = strconv.ParseUint(fields[epoch], 10, 64); err != nil {
		return node, errors.New("bad epoch")
	}
	node.Slots, err = parseSlots(fields[slots:])
	return node, err
}

// parseAddress reads ip:port[@bus port[,host name[,name=value...]]].
func (n *ClusterNode) parseAddress(text string) error {
	text, extras, _ := strings.Cut(text, ",")
	if hostname, _, _ := strings.Cut(extras, ","); !strings.Contains(hostname, "=") {
		n.Hostname = hostname
	}
	text, busText, hasBus := strings.Cut(text, "@")
	colon := strings.LastIndexByte(text, ':')
	port, err := strconv.ParseUint(text[colon+1:], 10, 16)
	if colon < 0 || err != nil {
		return errors.New("bad address")
	}
	n.IP, n.Port = strings.Trim(text[:colon], "[]"), uint16(port)
	if !hasBus {
		busText = strconv.FormatUint(port+busPortOffset, 10)
	}
	n.BusPort = parsePort(busText)
	return nil
}

// parsePort returns 0 for anything but a port.
func parsePort(text string) uint16 {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0
	}
	return uint16(port)
}

func parseSlots(fields []string) ([]SlotRange, error) {
	var ranges []SlotRange
	for _, field := range fields {
		if field[0] == '[' {
			continue // a migration, which changes no owner until it ends
		}
		firstText, lastText, isRange := strings.Cut(field, "-")
		if !isRange {
			lastText = firstText
		}
		first, firstErr := strconv.Atoi(firstText)
		last, lastErr := strconv.Atoi(lastText)
		if firstErr != nil || lastErr != nil || first > last || last >= placement.Slots {
			return nil, errors.New("bad slot range")
		}
		ranges = append(ranges, SlotRange{first, last})
	}
	return ranges, nil
}

// preferredEndpoints works out the cluster's preference from a reply to CLUSTER SHARDS.
func preferredEndpoints(shards respvalue.Value) Endpoints {
	for _, shard := range shards.Items {
		for _, node := range shard.Field("nodes").Items {
			switch node.Field("endpoint").Text {
			case node.Field("ip").Text:
			case "":
				return BySameHost
			default:
				return ByHostname
			}
		}
	}
	return ByIP
}

// host returns the host at which to dial node, or "" if there is none.
func (v *ClusterView) host(node *ClusterNode) string {
	switch {
	case v.Endpoints == ByHostname && node.Hostname != "":
		return node.Hostname
	case v.Endpoints == BySameHost, node.IP == "" && node.Myself:
		return v.Host
	}
	return node.IP
}

// slotCount returns how many slots have an owner.
func (v *ClusterView) slotCount() (count int) {
	for i := range v.Nodes {
		for _, r := range v.Nodes[i].Slots {
			count += r.Last - r.First + 1
		}
	}
	return count
}

// quorate reports whether the node that gave the view is in touch with most masters.
func (v *ClusterView) quorate() bool {
	balance := 0
	for i := range v.Nodes {
		switch node := &v.Nodes[i]; {
		case len(node.Slots) == 0:
		case node.Failed || node.Suspected:
			balance--
		default:
			balance++
		}
	}
	return balance > 0
}

// troubled reports whether a failover may be on its way.
func (v *ClusterView) troubled() bool {
	return slices.ContainsFunc(v.Nodes, func(n ClusterNode) bool {
		return len(n.Slots) > 0 && (n.Failed || n.Suspected || n.Silent)
	})
}

package topology

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"nuthatch/internal/clusternodes"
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

// A ClusterNode is one line of CLUSTER NODES. In a view, its Port is 0 if the address is lost.
type ClusterNode = clusternodes.Node

// A SlotRange includes both of its ends.
type SlotRange = clusternodes.SlotRange

// ParseClusterNodes reads the reply to CLUSTER NODES. It leaves out nodes in
// handshake, whose ids are provisional.
func ParseClusterNodes(text string) ([]ClusterNode, error) {
	var nodes []ClusterNode
	for i, line := range strings.Split(text, "\n") {
		fields := strings.Fields(line)
		if len(fields) == 0 {
			continue
		}
		node, err := clusternodes.Parse(fields)
		switch {
		case err != nil:
			return nil, fmt.Errorf("line %d of CLUSTER NODES: %w", i+1, err)
		case node.Handshake:
			continue
		case node.NoAddress:
			node.Port = 0
		case node.BusPort == 0 && node.Port != 0 && node.Port <= math.MaxUint16-busPortOffset:
			node.BusPort = node.Port + busPortOffset
		}
		nodes = append(nodes, node)
	}
	return nodes, nil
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

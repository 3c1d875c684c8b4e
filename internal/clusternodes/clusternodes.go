// Package clusternodes reads the lines of CLUSTER NODES and nodes.conf. Its errors
// quote nothing, since a file that was named by mistake may hold a password.
package clusternodes

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"nuthatch/internal/placement"
)

// ErrNotANode is the error for a line of another kind.
var ErrNotANode = errors.New("want a node id and seven more fields, as CLUSTER NODES prints them")

// A Node is what one line says.
type Node struct {
	ID       string
	IP       string // empty if the node has not learnt its own
	Hostname string
	Port     uint16
	BusPort  uint16 // 0 if it is not stated, as before Redis 4

	Myself   bool
	Replica  bool
	MasterID string
	Epoch    uint64
	Slots    []SlotRange

	Failed    bool // by agreement of the masters
	Suspected bool // by the node that gave the line
	Silent    bool // its link is down or a ping is unanswered, which is how a failure begins
	Handshake bool // its id is provisional
	NoAddress bool
}

// A SlotRange includes both of its ends.
type SlotRange struct{ First, Last int }

// Parse reads the fields of a line. It copies them, so that a node which is kept
// does not keep the whole text.
func Parse(fields []string) (node Node, err error) {
	const id, address, flagList, master, pingSent, epoch, link, slots = 0, 1, 2, 3, 4, 6, 7, 8
	if len(fields) < slots {
		return node, ErrNotANode
	}
	flags := strings.Split(fields[flagList], ",")
	has := func(flag string) bool { return slices.Contains(flags, flag) }
	node = Node{
		ID:        strings.Clone(fields[id]),
		Myself:    has("myself"),
		Replica:   has("slave") || has("replica"),
		MasterID:  strings.Clone(strings.TrimPrefix(fields[master], "-")),
		Failed:    has("fail"),
		Suspected: has("fail?"),
		Handshake: has("handshake"),
		NoAddress: has("noaddr"),
	}
	node.Silent = !node.Myself && (fields[pingSent] != "0" || fields[link] != "connected")
	if err := node.SetAddress(strings.Clone(fields[address])); err != nil {
		return node, err
	}
	if node.Epoch, err = strconv.ParseUint(fields[epoch], 10, 64); err != nil {
		return node, errors.New("want a number as the epoch")
	}
	node.Slots, err = parseSlots(fields[slots:])
	return node, err
}

// SetAddress reads ip:port[@bus port[,host name[,name=value...]]], where an
// IPv6 address may lack brackets.
func (n *Node) SetAddress(text string) error {
	text, extras, _ := strings.Cut(text, ",")
	if hostname, _, _ := strings.Cut(extras, ","); !strings.Contains(hostname, "=") {
		n.Hostname = hostname
	}
	text, busText, hasBus := strings.Cut(text, "@")
	colon := strings.LastIndexByte(text, ':')
	port, portErr := strconv.ParseUint(text[colon+1:], 10, 16)
	bus, busErr := strconv.ParseUint(busText, 10, 16)
	if colon < 0 || portErr != nil || hasBus && busErr != nil {
		return errors.New("want an address as host:port or host:port@busport")
	}
	n.IP, n.Port, n.BusPort = strings.Trim(text[:colon], "[]"), uint16(port), uint16(bus)
	return nil
}

func parseSlots(fields []string) ([]SlotRange, error) {
	var ranges []SlotRange
	for _, field := range fields {
		if strings.HasPrefix(field, "[") {
			continue // a migration, which changes no owner until it ends
		}
		firstText, lastText, isRange := strings.Cut(field, "-")
		if !isRange {
			lastText = firstText
		}
		first, firstErr := strconv.ParseUint(firstText, 10, 16)
		last, lastErr := strconv.ParseUint(lastText, 10, 16)
		if firstErr != nil || lastErr != nil || first > last || last >= placement.Slots {
			return nil, errors.New("want slots and ranges of slots within 0-16383")
		}
		ranges = append(ranges, SlotRange{int(first), int(last)})
	}
	return ranges, nil
}

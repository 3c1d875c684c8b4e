// Package clusterbus speaks the bus protocol of Redis Cluster and Valkey: it
// reads, writes and prints frames, and watches nodes without joining them.
//
// The only frame that it ever sends to a node is Link's PING.
package clusterbus

import (
	"fmt"
	"strings"
)

// A Frame is one message. It shares no memory with the bytes it was decoded from.
type Frame struct {
	Version uint16 // 0 (Redis 3) or 1
	Type    Type
	Light   bool // Valkey's short header, which leaves Header zero
	Header

	// Type decides which of these is the body.
	Gossip     []Gossip    // PING, PONG, MEET
	Extensions []Extension // the same, in version 1 with ExtData set
	Fail       *Fail
	Publish    *Publish // PUBLISH, PUBLISHSHARD
	Update     *Update
	Module     *Module
	Unknown    Opaque // the body of any later type
}

// A Header is what the sender says about itself. An absent id or IP is "".
type Header struct {
	Sender       string
	IP           string // only under cluster-announce-ip
	Port         uint16
	OtherPort    uint16 // the plain client port if Port is TLS, and the reverse
	BusPort      uint16
	Flags        Flags
	ReplicaOf    string
	CurrentEpoch uint64
	ConfigEpoch  uint64 // on a replica, its master's
	Slots        Slots  // on a replica, its master's
	Offset       uint64 // of replication
	State        State
	MessageFlags [3]uint8 // Paused, ForceAck and ExtData are bits of the first

	// The counts as received. Where the frame has the list that one of them
	// counts, Append writes the list's length instead.
	GossipCount, ExtensionCount uint16
}

// Bits of Header.MessageFlags[0].
const (
	Paused   = 1 << iota // a master has stopped writes for a manual failover
	ForceAck             // vote although the master is up
	ExtData              // extensions may follow the gossip
)

// Gossip is what the sender believes about one other node.
type Gossip struct {
	ID           string `json:"name"`
	PingSent     uint32 `json:"ping_sent"` // Unix seconds; 0 if none is outstanding
	PongReceived uint32 `json:"pong_received"`
	IP           string `json:"ip"`
	Port         uint16 `json:"port"`
	BusPort      uint16 `json:"cport"`
	Flags        Flags  `json:"flags"`
	OtherPort    uint16 `json:"pport"`
}

// Fail announces that a majority of the masters has given a node up.
type Fail struct {
	ID string `json:"name"`
}

// Publish carries a pub/sub message.
type Publish struct {
	Channel, Message []byte
}

// Update corrects the receiver's idea of what one master owns.
type Update struct {
	ConfigEpoch uint64 `json:"config_epoch"`
	ID          string `json:"name"`
	Slots       Slots  `json:"slots"`
}

// Module carries a message between instances of a module.
type Module struct {
	ID      [8]byte
	Subtype uint8
	Payload []byte
}

// Type is the kind of a frame, without the bit that marks a light header.
type Type uint16

// The types whose bodies are known.
const (
	TypePing Type = iota
	TypePong
	TypeMeet
	TypeFail
	TypePublish
	TypeAuthRequest
	TypeAuthAck
	TypeUpdate
	TypeManualFailover
	TypeModule
	TypePublishShard
)

var typeNames = [...]string{
	"PING", "PONG", "MEET", "FAIL", "PUBLISH", "FAILOVER_AUTH_REQUEST",
	"FAILOVER_AUTH_ACK", "UPDATE", "MFSTART", "MODULE", "PUBLISHSHARD",
}

func (t Type) String() string {
	if !t.known() {
		return "UNKNOWN"
	}
	return typeNames[t]
}

func (t Type) known() bool   { return int(t) < len(typeNames) }
func (t Type) gossips() bool { return t <= TypeMeet }

func (t Type) mayBeLight() bool {
	return t == TypePublish || t == TypePublishShard || t == TypeModule || !t.known()
}

// extended reports whether ExtensionCount is to be believed.
func (f *Frame) extended() bool {
	return f.Version > 0 && f.Type.gossips() && f.MessageFlags[0]&ExtData != 0
}

// Flags describe a node. Servers keep adding bits, so test them with Has.
type Flags uint16

// The flags that matter to an observer.
const (
	FlagMaster Flags = 1 << iota
	FlagReplica
	FlagSuspected // PFAIL: one node's opinion
	FlagFailed    // FAIL: the majority's
	FlagMyself
	FlagHandshake
	FlagNoAddress
)

var flagNames = []string{
	"master", "replica", "pfail", "fail", "myself", "handshake", "noaddr", "meet",
	"migrate-to", "nofailover", "extensions", "light-publish", "light-module",
}

// Has reports whether any bit of mask is set.
func (f Flags) Has(mask Flags) bool { return f&mask != 0 }

func (f Flags) String() string { return bitNames(uint(f), flagNames) }

func bitNames(bits uint, names []string) string {
	var set []string
	for i, name := range names {
		if bits&(1<<i) != 0 {
			set = append(set, name)
		}
	}
	if rest := bits >> len(names) << len(names); rest != 0 {
		set = append(set, fmt.Sprintf("%#x", rest))
	}
	if set == nil {
		return "none"
	}
	return strings.Join(set, ",")
}

// State is the whole cluster's health in the eyes of one node.
type State uint8

// The states.
const (
	StateOK State = iota
	StateDown
)

func (s State) String() string {
	switch s {
	case StateOK:
		return "ok"
	case StateDown:
		return "down"
	}
	return fmt.Sprintf("state-%d", uint8(s))
}

package clusterbus

import "fmt"

// Types of extension.
const (
	ExtHostname = iota
	ExtNodeName
	ExtForgottenNode
	ExtShardID
	// ExtSecret holds the cluster's internal credential in Redis 8 and a client
	// address in Valkey. A frame does not say which of the two wrote it.
	ExtSecret
	ExtClientIPv6
)

// An Extension follows the gossip of a PING, PONG or MEET.
type Extension struct {
	Type uint16
	Data Opaque // padding included: a multiple of 8 bytes
}

// Opaque holds bytes that may be a credential. No formatter, logger or
// marshaller can reach them; only Append writes them out again.
type Opaque struct {
	// Where fmt bypasses String, as it does for unexported fields and wrong
	// verbs, it prints a pointer to a string as an address.
	data *string
}

// NewOpaque copies data.
func NewOpaque(data []byte) Opaque {
	if len(data) == 0 {
		return Opaque{}
	}
	return Opaque{new(string(data))}
}

// Len returns the number of bytes.
func (o Opaque) Len() int { return len(o.reveal()) }

func (o Opaque) String() string { return fmt.Sprintf("(%d bytes)", o.Len()) }

func (o Opaque) reveal() string {
	if o.data == nil {
		return ""
	}
	return *o.data
}

// extensionFields is all that may be shown of an extension.
type extensionFields struct {
	Type       uint16  `json:"type"`
	Length     int     `json:"length"`
	Hostname   *string `json:"hostname,omitempty"`
	NodeName   *string `json:"human_nodename,omitempty"`
	Forgotten  *string `json:"name,omitempty"`
	TTL        *uint64 `json:"ttl,omitempty"`
	ShardID    *string `json:"shard_id,omitempty"`
	ClientIPv6 *string `json:"client_ipv6,omitempty"`
	Redacted   bool    `json:"redacted,omitempty"`
}

// fields interprets the types that are known to be harmless, if they have
// the size that their type calls for.
func (e Extension) fields() extensionFields {
	data := []byte(e.Data.reveal())
	out := extensionFields{Type: e.Type, Length: extensionHeadBytes + len(data)}
	switch {
	case e.Type == ExtHostname:
		out.Hostname = new(textOf(data))
	case e.Type == ExtNodeName:
		out.NodeName = new(textOf(data))
	case e.Type == ExtForgottenNode && len(data) == idBytes+8:
		out.Forgotten, out.TTL = new(idOf(data)), new(be.Uint64(data[idBytes:]))
	case e.Type == ExtShardID && len(data) == idBytes:
		out.ShardID = new(idOf(data))
	case e.Type == ExtSecret:
		out.Redacted = true
	case e.Type == ExtClientIPv6:
		out.ClientIPv6 = new(textOf(data))
	}
	return out
}

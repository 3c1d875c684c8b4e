package clusterbus

import (
	"encoding/hex"
	"encoding/json"
	"unicode/utf8"
)

type jsonFrame struct {
	Length   int    `json:"totlen"`
	Version  uint16 `json:"ver"`
	Type     Type   `json:"type"`
	TypeName string `json:"type_name"`
	Light    bool   `json:"light,omitempty"`
	*jsonHeader

	Gossip     []Gossip          `json:"gossip,omitzero"`
	Extensions []extensionFields `json:"extensions,omitzero"`
	Fail       *Fail             `json:"fail,omitempty"`
	Publish    *jsonPublish      `json:"publish,omitempty"`
	Update     *Update           `json:"update,omitempty"`
	Module     *jsonModule       `json:"module,omitempty"`
	BodyLength *int              `json:"body_length,omitempty"`
}

// jsonHeader converts from Header, so it has the same fields in the same order.
type jsonHeader struct {
	Sender         string   `json:"sender"`
	IP             string   `json:"myip"`
	Port           uint16   `json:"port"`
	OtherPort      uint16   `json:"pport"`
	BusPort        uint16   `json:"cport"`
	Flags          Flags    `json:"flags"`
	ReplicaOf      string   `json:"replica_of"`
	CurrentEpoch   uint64   `json:"current_epoch"`
	ConfigEpoch    uint64   `json:"config_epoch"`
	Slots          Slots    `json:"slots"`
	Offset         uint64   `json:"offset"`
	State          State    `json:"state"`
	MessageFlags   [3]uint8 `json:"mflags"`
	GossipCount    uint16   `json:"count"`
	ExtensionCount uint16   `json:"extension_count"`
}

type jsonPublish struct {
	Channel    string `json:"channel"`
	ChannelHex string `json:"channel_hex,omitempty"` // where JSON cannot hold the name exactly
	MessageHex string `json:"message_hex"`
}

type jsonModule struct {
	IDHex      string `json:"id_hex"`
	Subtype    uint8  `json:"subtype"`
	PayloadHex string `json:"payload_hex"`
}

// MarshalJSON writes the object that docs/cluster-bus.md describes.
func (f *Frame) MarshalJSON() ([]byte, error) {
	out := jsonFrame{
		Length: f.Len(), Version: f.Version, Type: f.Type, TypeName: f.Type.String(), Light: f.Light,
		Fail: f.Fail, Update: f.Update,
	}
	if !f.Light {
		out.jsonHeader = (*jsonHeader)(&f.Header)
	}
	switch {
	case f.Type.gossips():
		out.Gossip, out.Extensions = append([]Gossip{}, f.Gossip...), []extensionFields{}
		for _, e := range f.Extensions {
			out.Extensions = append(out.Extensions, e.fields())
		}
	case f.Publish != nil:
		out.Publish = &jsonPublish{Channel: string(f.Publish.Channel), MessageHex: hex.EncodeToString(f.Publish.Message)}
		if !utf8.Valid(f.Publish.Channel) {
			out.Publish.ChannelHex = hex.EncodeToString(f.Publish.Channel)
		}
	case f.Module != nil:
		out.Module = &jsonModule{hex.EncodeToString(f.Module.ID[:]), f.Module.Subtype, hex.EncodeToString(f.Module.Payload)}
	case !f.Type.known():
		out.BodyLength = new(f.Unknown.Len())
	}
	return json.Marshal(out)
}

package clusterbus

import (
	"cmp"
	"fmt"
	"net"
	"strings"
	"time"
)

// Describe returns f as lines for a terminal, with the sender's text escaped.
func (f *Frame) Describe() string {
	var d description
	fmt.Fprintf(&d, "%v (type %d), version %d, %d bytes", f.Type, f.Type, f.Version, f.Len())
	if f.Light {
		d.WriteString(", light header\n")
	} else {
		d.WriteString("\n")
		d.header(&f.Header)
	}
	d.body(f)
	return d.String()
}

type description struct{ strings.Builder }

func (d *description) line(label, format string, args ...any) {
	fmt.Fprintf(d, "  %-11s%s\n", label, fmt.Sprintf(format, args...))
}

func (d *description) header(h *Header) {
	d.line("sender", "%s %s %v", nodeName(h.Sender), nodeAddress(h.IP, h.Port, h.BusPort, h.OtherPort), h.Flags)
	if h.ReplicaOf != "" {
		d.line("replica of", "%s", nodeName(h.ReplicaOf))
	}
	d.line("epochs", "current %d, config %d", h.CurrentEpoch, h.ConfigEpoch)
	d.line("slots", "%v", h.Slots)
	d.line("offset", "%d", h.Offset)
	d.line("cluster", "%v", h.State)
	if m := h.MessageFlags; m != [3]uint8{} {
		d.line("mflags", "%s", bitNames(uint(m[0])|uint(m[1])<<8|uint(m[2])<<16, []string{"paused", "forceack", "ext-data"}))
	}
}

func (d *description) body(f *Frame) {
	switch {
	case f.Type.gossips():
		for _, g := range f.Gossip {
			d.gossip(g)
		}
		for _, e := range f.Extensions {
			d.line("extension", "%s", e.fields().describe())
		}
	case f.Fail != nil:
		d.line("failed", "%s", nodeName(f.Fail.ID))
	case f.Publish != nil:
		d.line("channel", "%q", f.Publish.Channel)
		d.line("message", "%q", f.Publish.Message)
	case f.Update != nil:
		d.line("update", "%s has slots %v at config epoch %d", nodeName(f.Update.ID), f.Update.Slots, f.Update.ConfigEpoch)
	case f.Module != nil:
		d.line("module", "%x, subtype %d", f.Module.ID, f.Module.Subtype)
		d.line("payload", "%q", f.Module.Payload)
	case !f.Type.known():
		d.line("body", "%d bytes, not shown", f.Unknown.Len())
	}
}

func (d *description) gossip(g Gossip) {
	times := "last pong " + clock(g.PongReceived)
	if g.PingSent != 0 {
		times += ", ping outstanding since " + clock(g.PingSent)
	}
	d.line("gossip", "%s %s %v, %s", nodeName(g.ID), nodeAddress(g.IP, g.Port, g.BusPort, g.OtherPort), g.Flags, times)
}

func (e extensionFields) describe() string {
	switch {
	case e.Hostname != nil:
		return fmt.Sprintf("hostname %q", *e.Hostname)
	case e.NodeName != nil:
		return fmt.Sprintf("node name %q", *e.NodeName)
	case e.Forgotten != nil:
		return fmt.Sprintf("forget %s for %d s", nodeName(*e.Forgotten), *e.TTL)
	case e.ShardID != nil:
		return "shard " + nodeName(*e.ShardID)
	case e.ClientIPv6 != nil:
		return fmt.Sprintf("client IPv6 %q", *e.ClientIPv6)
	case e.Redacted:
		return fmt.Sprintf("type %d, %d bytes, redacted", e.Type, e.Length)
	}
	return fmt.Sprintf("type %d, %d bytes, not shown", e.Type, e.Length)
}

func nodeName(id string) string { return Escape(cmp.Or(id, "-")) }

// nodeAddress follows the notation of CLUSTER NODES.
func nodeAddress(ip string, port, busPort, otherPort uint16) string {
	text := net.JoinHostPort(Escape(ip), fmt.Sprint(port))
	if busPort != 0 {
		text += fmt.Sprintf("@%d", busPort)
	}
	if otherPort != 0 {
		text += fmt.Sprintf(" (also port %d)", otherPort)
	}
	return text
}

func clock(unixSeconds uint32) string {
	if unixSeconds == 0 {
		return "never"
	}
	return time.Unix(int64(unixSeconds), 0).UTC().Format(time.RFC3339)
}

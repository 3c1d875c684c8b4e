package survey

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"

	"nuthatch/internal/clusterbus"
)

// Describe returns the report for a terminal, with peers' text escaped. The first
// line can stand alone, because that is all that some monitoring systems keep.
func (r *Report) Describe() string {
	var out strings.Builder
	fmt.Fprintf(&out, "%s: %d of %d nodes answered; %s\n\n", strings.ToUpper(r.Status.String()), r.Answered, len(r.Nodes), r.headline())
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	writeRow(table, "NODE", "ADDRESS", "ROLE", "STATE", "EPOCH", "CONFIG", "OFFSET", "LAG", "SLOTS")
	for _, node := range r.Nodes {
		writeRow(table, node.cells()...)
	}
	if len(r.Nodes) == 1 && r.Nodes[0].View != nil {
		for _, peer := range r.Nodes[0].Peers {
			writeRow(table, shortID(peer.ID), peer.Addr, peer.Role, "(gossip)", "-", "-", "-", "-", "-")
		}
	}
	_ = table.Flush() // a Builder takes everything
	if len(r.Findings) > 0 {
		out.WriteString("\n")
	}
	for _, f := range r.Findings {
		label := f.Severity.String()
		if f.Severity == OK {
			label = "seen once"
		}
		fmt.Fprintf(&out, "%s: %s: %s\n", label, f.Kind, clusterbus.Escape(f.Text))
	}
	return out.String()
}

func (r *Report) headline() string {
	if r.Status == OK {
		return "no lasting disagreement"
	}
	return clusterbus.Escape(r.Findings[0].Text)
}

func (n Node) cells() []string {
	if n.View == nil {
		return []string{shortID(n.ID), n.Addr, "-", "(no view)", "-", "-", "-", "-", "-"}
	}
	role, lag := n.Role, ""
	if n.ReplicaOf != "" {
		role += " of " + shortID(n.ReplicaOf)
	}
	if n.Paused {
		role += ", paused"
	}
	if n.LagBytes != nil {
		lag = decimal(*n.LagBytes)
	}
	return []string{
		shortID(n.ID), n.Addr, role, n.State, decimal(n.CurrentEpoch), decimal(n.ConfigEpoch),
		decimal(n.Offset), cmp.Or(lag, "-"), n.Slots.Brief(rangesShown),
	}
}

func decimal(n uint64) string { return strconv.FormatUint(n, 10) }

func writeRow(w io.Writer, cells ...string) {
	for i, cell := range cells {
		cells[i] = clusterbus.Escape(cell)
	}
	fmt.Fprintln(w, strings.Join(cells, "\t"))
}

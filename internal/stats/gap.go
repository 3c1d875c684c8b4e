package stats

// A Gap says why subscribers may have missed messages.
type Gap uint8

// The kinds of gap.
const (
	GapConnection Gap = iota // the connection that carries the subscriptions was lost, or is not ready
	GapRefused               // a server did not take a subscription
	GapTopology              // messages are now published on another server
	GapHandover              // two processes, or pools, could not agree on where one stops and the other starts

	// GapKinds is their number.
	GapKinds
)

// Gaps counts gaps by their kind.
type Gaps [GapKinds]int64

var gapNames = [GapKinds]string{"connection", "refused", "topology", "handover"}

// String returns the name that logs, metrics and the handover use.
func (g Gap) String() string { return gapNames[g] }

// Add adds other's counts to g's.
func (g *Gaps) Add(other Gaps) {
	for kind, count := range other {
		g[kind] += count
	}
}

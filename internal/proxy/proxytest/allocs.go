package proxytest

import (
	"testing"

	"nuthatch/internal/testbed"
)

// ExpectNoAllocations fails if repeating conversation allocates once the pools
// are warm. The steps of a Conn allocate nothing themselves.
func ExpectNoAllocations(t testbed.T, conversation func()) {
	t.Helper()
	// AllocsPerRun rounds down, so a run is many conversations.
	const rounds = 50
	allocations := testing.AllocsPerRun(3, func() {
		for range rounds {
			conversation()
		}
	})
	if allocations > 0 {
		t.Errorf("%d conversations made %v allocations, want none", rounds, allocations)
	}
}

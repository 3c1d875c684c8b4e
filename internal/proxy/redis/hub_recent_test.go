package redis

import (
	"testing"
	"time"
)

func TestANewLeadRepeatsNothing(t *testing.T) {
	var r recent
	for i, step := range []struct {
		text       string
		server     int
		lead, want bool
		at         time.Duration
	}{
		{text: "a", server: 0, lead: true, want: true},
		{text: "a", server: 1},
		{text: "b", server: 0, lead: true, want: true},
		{text: "b", server: 0, lead: true, want: true}, // published twice
		// Server 1 takes over, and is two copies behind.
		{text: "b", server: 1, lead: true},
		{text: "b", server: 1, lead: true},
		{text: "b", server: 1, lead: true, want: true},
		{text: "a", server: 1, lead: true, want: true},
		{text: "a", server: 2, lead: true, want: true, at: recentLife},
	} {
		if got := r.isNew([]byte(step.text), step.server, step.lead, step.at); got != step.want {
			t.Errorf("step %d: delivered is %v, want %v", i, got, step.want)
		}
	}
}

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

func TestANewLeadThatWasAheadLosesNothing(t *testing.T) {
	var r recent
	beat := []byte("beat")
	// The node on which a message is published has it before the lead does.
	if r.isNew(beat, 1, false, 0) || !r.isNew(beat, 0, true, 0) {
		t.Fatal("the lead's copy is not the one delivered")
	}
	if !r.isNew(beat, 1, true, 0) {
		t.Error("the same text, published again, is taken for a copy that the new lead has already sent")
	}
}

package sim

import (
	"math"
	"time"
)

// habits are how a client behaves. With only requests and depth set, it is a
// model citizen.
type habits struct {
	requests int
	depth    int           // the most requests it leaves unanswered
	think    time.Duration // the longest pause between its writes
	reading  reading
	ending   ending
	leaves   bool // at some moment, whatever it is owed
	lingers  bool // it stays for a while after the proxy's end of file
}

type reading uint8

const (
	readsAtOnce reading = iota
	readsSlowly
	readsAfterWriting // as a library does that sends a whole pipeline with blocking writes
	readsNever
)

type ending uint8

const (
	endsWhenAnswered ending = iota
	endsByHalfClose
	endsWithinRequest
	endsByQuit
	endsByBadFraming
)

func randomHabits(w *world) habits {
	const who = "next client"
	h := habits{
		requests: w.between(w.requests/4, w.requests),
		depth:    oneOf(w.dice, 1, 3, 16, math.MaxInt),
		think:    oneOf(w.dice, 0, 0, w.span/4),
		reading:  oneOf(w.dice, readsAtOnce, readsAtOnce, readsSlowly, readsAfterWriting),
		ending:   oneOf(w.dice, endsWhenAnswered, endsWhenAnswered, endsByHalfClose, endsByQuit),
		leaves:   w.strikes(clientLeaves, who),
		lingers:  w.percent(20),
	}
	switch {
	case w.strikes(badFraming, who):
		h.ending = endsByBadFraming
	case w.strikes(clientCutsShort, who):
		h.ending = endsWithinRequest
	}
	if w.strikes(clientDeaf, who) {
		h.reading = readsNever
	}
	if h.reading >= readsAfterWriting || w.load != chatter {
		h.depth = math.MaxInt
	}
	if w.load == flood {
		h.think = 0
	}
	return h
}

package memcached

import (
	"encoding/json"
	"errors"

	"nuthatch/internal/proxy"
)

// savedSession is a session on its way to another process. Every later release
// must read what this one writes: add fields, and never change one.
type savedSession struct {
	// Needs names what a reader must not ignore. This release knows of nothing.
	Needs []string `json:"needs,omitempty"`
	Wire  string   `json:"wire,omitempty"` // absent until the client's first byte
}

var wireNames = [...]string{wireUnknown: "", wireText: "text", wireBinary: "binary"}

// PrepareMove waits out a refused request, whose rest the new owner would run as
// commands. Any other unfinished request goes along whole, as the core has kept it.
func (s *session) PrepareMove() proxy.Readiness {
	if s.text.Skipping() || s.binary.Skipping() {
		return proxy.MoveLater
	}
	return proxy.MoveNow
}

func (s *session) Save() []byte {
	state, err := json.Marshal(savedSession{Wire: wireNames[s.wire]})
	if err != nil {
		panic("memcached: saving a client: " + err.Error())
	}
	return state
}

func (s *session) Restore(state []byte) error {
	var v savedSession
	if json.Unmarshal(state, &v) == nil && len(v.Needs) == 0 {
		for w, name := range wireNames {
			if name == v.Wire {
				s.setWire(wire(w))
				return nil
			}
		}
	}
	return errors.New("its state is not that of a memcached client")
}

func (*session) Moving() bool { return false }

func (*session) MayTransfer() bool { return true }

func (s *session) Transferred(c *proxy.Client, to proxy.Protocol) {
	s.protocol, s.client = to.(*protocol), c //nolint:errcheck // a pool has one protocol on all workers
}

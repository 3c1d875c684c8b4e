package clusterbus

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// A stage runs Observe on a fake clock against in-memory nodes, which all give
// the same answer. Its fields are guarded by mu.
type stage struct {
	mu                   sync.Mutex
	nodes                []Node
	pong                 Frame
	refuse, stall        bool
	dialled              []string
	open, pings, changes int
	log                  bytes.Buffer
}

// play runs script from half a second in, so that whole seconds end between PINGs.
func play(t *testing.T, nodes []Node, script func(*testing.T, *stage)) {
	synctest.Test(t, func(t *testing.T) {
		s := &stage{nodes: nodes, pong: Frame{Version: 1, Type: TypePong, Header: Header{Sender: idA, Flags: FlagMaster}}}
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		go Observe(ctx, Options{
			Nodes:   func() (nodes []Node) { s.with(func() { nodes = s.nodes }); return nodes },
			Changed: func() { s.with(func() { s.changes++ }) },
			Log:     slog.New(slog.NewTextHandler(s, nil)),
			Dial:    func(_ context.Context, _, addr string) (net.Conn, error) { return s.dial(t, addr) },
		})
		s.mu.Lock()
		defer s.mu.Unlock()
		s.pass(time.Second / 2)
		script(t, s)
	})
}

func (s *stage) with(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

// pass is the only time at which the script does not hold mu.
func (s *stage) pass(d time.Duration) {
	s.mu.Unlock()
	defer s.mu.Lock()
	time.Sleep(d)
	synctest.Wait()
}

func (s *stage) Write(line []byte) (n int, err error) {
	s.with(func() { n, err = s.log.Write(line) })
	return n, err
}

func (s *stage) dial(t *testing.T, addr string) (net.Conn, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dialled = append(s.dialled, addr)
	if s.refuse {
		return nil, errors.New("connection refused")
	}
	near, far := net.Pipe()
	s.open++
	go s.serve(t, far)
	return near, nil
}

func (s *stage) serve(t *testing.T, conn net.Conn) {
	defer s.with(func() { s.open-- })
	for ping := make([]byte, len(observerPing)); ; {
		if _, err := io.ReadFull(conn, ping); err != nil {
			return
		}
		var pong []byte
		var err error
		s.with(func() {
			if s.pings++; !s.stall {
				pong, err = s.pong.Append(nil)
			}
		})
		if err != nil || !bytes.Equal(ping, observerPing) {
			t.Errorf("got something other than the observer's PING, or cannot answer: %v", err)
		}
		if pong != nil {
			_, _ = conn.Write(pong) // the next read fails too
		}
	}
}

var oneNode = []Node{{idA, "127.0.0.1:1"}}

func TestWhatCountsAsAChange(t *testing.T) {
	gossip := func(flags Flags) func(*Frame) {
		return func(f *Frame) { f.Gossip = []Gossip{{ID: idB, IP: "127.0.0.1", BusPort: 2, Flags: flags}} }
	}
	play(t, oneNode, func(t *testing.T, s *stage) {
		for _, step := range []struct {
			name string
			edit func(*Frame)
			want int
		}{
			{"nothing", func(*Frame) {}, 0},
			{"offset", func(f *Frame) { f.Offset++ }, 0},
			{"a flag other than the role", func(f *Frame) { f.Flags |= 256 }, 0},
			{"current epoch", func(f *Frame) { f.CurrentEpoch++ }, 1},
			{"config epoch", func(f *Frame) { f.ConfigEpoch++ }, 1},
			{"slots", func(f *Frame) { f.Slots.Add(9, 9) }, 1},
			{"role", func(f *Frame) { f.Flags = FlagReplica }, 1},
			{"master", func(f *Frame) { f.ReplicaOf = idB }, 1},
			{"state", func(f *Frame) { f.State = StateDown }, 1},
			{"PFAIL", gossip(FlagSuspected), 0},
			{"FAIL", gossip(FlagFailed), 1},
			{"not in the sample", func(f *Frame) { f.Gossip = nil }, 0},
			{"the same FAIL", gossip(FlagFailed), 0},
			{"recovery", gossip(FlagMaster), 0},
			{"another FAIL", gossip(FlagFailed), 1},
		} {
			step.edit(&s.pong)
			if s.pass(3 * time.Second); s.changes != step.want {
				t.Errorf("%s: %d calls of Changed, want %d", step.name, s.changes, step.want)
			}
			s.changes = 0
		}
		if len(s.dialled) != 1 || s.pings != 46 || s.log.Len() > 0 {
			t.Errorf("in 45.5 s: dialled %v, sent %d PINGs, logged %q", s.dialled, s.pings, &s.log)
		}
	})
}

func TestSilenceIsLoggedOnceAndIsNoChange(t *testing.T) {
	for cause, fault := range map[string]func(*stage){
		"no answer within 2s": func(s *stage) { s.stall = true },
		"another node":        func(s *stage) { s.pong.Sender = idB },
		"want PONG":           func(s *stage) { s.pong.Type = TypeMeet },
		"frame too large":     func(s *stage) { s.pong.Gossip = make([]Gossip, 11000) },
		"no answer":           func(s *stage) { s.stall, s.refuse = true, true },
	} {
		play(t, oneNode, func(t *testing.T, s *stage) {
			s.pong.CurrentEpoch++
			healthy := s.pong
			fault(s)
			s.pass(time.Minute)
			if log := s.log.String(); s.changes != 0 || len(s.dialled) > 11 || strings.Count(log, "\n") != 1 || !strings.Contains(log, cause) {
				t.Errorf("%s: %d changes, %d dials, log %q", cause, s.changes, len(s.dialled), log)
			}
			s.pong, s.stall, s.refuse = healthy, false, false
			if s.pass(11 * time.Second); s.changes != 1 || s.open != 1 || !strings.Contains(s.log.String(), "answers again") {
				t.Errorf("%s, then well: %d changes, %d connections, log %q", cause, s.changes, s.open, &s.log)
			}
		})
	}
}

func TestObserverFollowsTheListAndSkipsNodesWithoutAnAddress(t *testing.T) {
	nodes := []Node{oneNode[0], oneNode[0]}
	for _, addr := range []string{":7", "", "?:7", "0.0.0.0:7", "[::]:7", "127.0.0.1:0", "127.0.0.1"} {
		nodes = append(nodes, Node{idB, addr})
	}
	play(t, nodes, func(t *testing.T, s *stage) {
		s.nodes = []Node{{idA, "[::1]:2"}}
		s.pass(time.Second)
		if want := []string{"127.0.0.1:1", "[::1]:2"}; !slices.Equal(s.dialled, want) || s.open != 1 || s.log.Len() > 0 {
			t.Errorf("dialled %v, want %v; %d open; log %q", s.dialled, want, s.open, &s.log)
		}
		s.nodes = nil
		if s.pass(time.Second); s.open != 0 {
			t.Errorf("%d connections outlive their nodes", s.open)
		}
	})
}

package survey

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/testbed"
)

func id(letter string) string { return strings.Repeat(letter, 40) }

func span(first, last int) (s clusterbus.Slots) {
	s.Add(first, last)
	return s
}

// A scene is a healthy cluster, as a listed it: masters a and b, and c, a replica of a.
type scene struct {
	roster  *roster
	a, b, c *view
}

func newScene(t *testing.T) *scene {
	nodes, err := parseMembers(id("a") + " 127.0.0.1:1@11 myself,master - 0 0 1 connected 0-99\n" +
		id("b") + " 127.0.0.1:2@12 master - 0 0 2 connected 100-16383\n" +
		id("c") + " 127.0.0.1:3@13 slave " + id("a") + " 0 0 1 connected\n")
	testbed.Check(t, err)
	said := func(i int, h clusterbus.Header) *view {
		return &view{member: nodes[i], header: &h, gossip: map[string]clusterbus.Gossip{}}
	}
	return &scene{
		&roster{nodes: nodes, source: "127.0.0.1:1"},
		said(0, clusterbus.Header{Flags: clusterbus.FlagMaster, ConfigEpoch: 1, Slots: span(0, 99), Offset: 500}),
		said(1, clusterbus.Header{Flags: clusterbus.FlagMaster, ConfigEpoch: 2, Slots: span(100, 16383)}),
		said(2, clusterbus.Header{Flags: clusterbus.FlagReplica, ConfigEpoch: 1, Slots: span(0, 99), Offset: 400, ReplicaOf: id("a")}),
	}
}

func (s *scene) report() *Report { return newReport(s.roster, []*view{s.a, s.b, s.c}, 100) }

func silence(views ...*view) {
	for _, v := range views {
		v.header, v.err = nil, errors.New("refused")
	}
}

func kinds(r *Report) string {
	text := r.Status.String() + ":"
	for _, f := range r.Findings {
		text += " " + string(f.Kind)
	}
	return text
}

func TestFindings(t *testing.T) {
	failed := clusterbus.Gossip{Flags: clusterbus.FlagFailed}
	for _, test := range []struct {
		edit       func(*scene)
		want, text string
	}{
		{func(*scene) {}, "ok:", "replica of aaaaaaaa"},
		{func(s *scene) { s.c.header.Offset = 501 }, "ok:", "501     0"},
		{func(s *scene) { s.a.header.MessageFlags[0] = clusterbus.Paused }, "ok:", "master, paused"},
		{func(s *scene) { s.c.header.Offset = 399 }, "warning: lag", "101 bytes behind"},
		{func(s *scene) { s.b.header.Slots.Add(98, 99) }, "critical: overlap slot_map", "slots 98-99; bbbbbbbb wins"},
		{func(s *scene) { s.b.header.Slots = span(101, 16383) }, "critical: unclaimed slot_map", "no master claims slots 100\n"},
		{func(s *scene) { s.c.header.Slots.Add(100, 100) }, "warning: replica_slots", "disagree about slots 100\n"},
		{func(s *scene) { s.a.header.CurrentEpoch, s.b.header.CurrentEpoch = 3, 3 }, "warning: current_epoch", ":3) is at current epoch 0"},
		{func(s *scene) { s.c.header.State = clusterbus.StateDown }, "critical: cluster_down", "1 of 3 nodes: cccccccc"},
		{func(s *scene) { silence(s.b) }, "warning: silent", "2 of 3 nodes answered"},
		{func(s *scene) { silence(s.a, s.b, s.c) }, "unknown: silent silent silent", "0 of 3"},
		{func(s *scene) { silence(s.b); s.c.gossip[id("b")] = failed }, "critical: flagged silent", "FAIL by cccccccc"},
		{func(s *scene) { s.roster.nodes[2].flags |= clusterbus.FlagSuspected }, "warning: flagged", "PFAIL by aaaaaaaa"},
		{func(s *scene) { s.roster.nodes[2].flags |= clusterbus.FlagFailed; s.roster.source = "" }, "ok:", "3 of 3"},
		{func(s *scene) { // a failover that an old file of nodes does not know of
			silence(s.a)
			s.roster.source, s.b.gossip[id("a")] = "", failed
			s.c.header.Flags, s.c.header.ReplicaOf = clusterbus.FlagMaster, ""
		}, "warning: silent flagged", "FAIL by bbbbbbbb"},
		{func(s *scene) { s.b.gossip["\x1b[2J"] = clusterbus.Gossip{IP: "\x1b\n"} }, "warning: stranger", `\x1b[2J (\x1b\n:0@0)`},
		{func(s *scene) { s.c.header.ReplicaOf = "\t\x1b" }, "ok:", `replica of \t\x1b`},
	} {
		s := newScene(t)
		test.edit(s)
		r := s.report()
		if text := r.Describe(); kinds(r) != test.want || !strings.Contains(text, test.text) || strings.Contains(text, "\x1b") {
			t.Errorf("got %q, want %q and %q in\n%s", kinds(r), test.want, test.text, text)
		}
	}
}

func TestOnlyLastingDisagreementsCount(t *testing.T) {
	well := func(*scene) {}
	overlapAt := func(slot int) func(*scene) { return func(s *scene) { s.b.header.Slots.Add(slot, slot) } }
	for name, test := range map[string]struct {
		first, second func(*scene)
		want          Severity
	}{
		"lasting":          {overlapAt(5), overlapAt(5), Critical},
		"gone":             {overlapAt(5), well, OK},
		"new":              {well, overlapAt(5), OK},
		"resharding":       {overlapAt(5), overlapAt(6), OK},
		"down just lately": {well, func(s *scene) { s.b.header.State = clusterbus.StateDown }, Critical},
	} {
		first, second := newScene(t), newScene(t)
		test.first(first)
		test.second(second)
		r := second.report()
		if r.confirm(first.report()); r.Status != test.want || r.Looks != 2 {
			t.Errorf("%s: want %v, got\n%s", name, test.want, r.Describe())
		}
	}
}

func TestParseMembers(t *testing.T) {
	members, err := parseMembers(id("a") + " ::1:7000@17000,host.example,shard-id=x master - 0 0 1 connected 3 5-7 [9->-" + id("b") + "]\r\n" +
		id("b") + " :7001@17001 myself,master - 0 0 1 connected\n" +
		id("c") + " :0@0 master,fail,noaddr - 0 0 1 disconnected\n" +
		id("d") + " 127.0.0.1:7003@17003 handshake - 0 0 0 disconnected\n" +
		id("e") + " 127.0.0.1:7004 slave - 0 0 0 connected\n" +
		"vars currentEpoch 1 lastVoteEpoch 0\n")
	testbed.Check(t, err)
	got := map[string]string{}
	for _, m := range members {
		reason, _, _ := strings.Cut(m.reasonToSkip(), ",")
		got[m.ID[:1]] = fmt.Sprintf("%s|%v|%s", m.Addr, m.slots, reason)
	}
	if want := (map[string]string{
		"a": "[::1]:17000|3,5-7|",
		"b": ":17001|none|it does not know its own IP yet",
		"c": "|none|the cluster has no address for it",
		"d": "127.0.0.1:17003|none|it has not finished joining",
		"e": "|none|no bus address is listed for it",
	}); !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %v\nwant %v", got, want)
	}

	line := id("a") + " 127.0.0.1:1@2 master - 0 0 1 connected"
	for text, want := range map[string]string{
		"\n":                                 "no node",
		"requirepass hunter2":                "line 1: want a node id",
		line + " 16384":                      "within 0-16383",
		line + " 5-4":                        "within 0-16383",
		line + "\n" + line:                   "line 2: the node is listed twice",
		strings.Replace(line, "@2", "@x", 1): "want an address",
	} {
		if _, err := parseMembers(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

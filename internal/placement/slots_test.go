package placement

import "testing"

func TestSlot(t *testing.T) {
	// As CLUSTER KEYSLOT gives them.
	for key, want := range map[string]int{"": 0, "123456789": 0x31C3, "foo": 12182, "a{foo}{b}": 12182} {
		if got := Slot([]byte(key)); got != want {
			t.Errorf("%q is in slot %d, want %d", key, got, want)
		}
	}
}

func TestSlotMap(t *testing.T) {
	owners := new([Slots]int32)
	for slot := range owners {
		owners[slot] = -1
	}
	if m := NewSlots(new(*owners)); m.Pick(1) != -1 {
		t.Errorf("picked node %d of none", m.Pick(1))
	}
	owners[12182] = 7
	m := NewSlots(owners)
	key := []byte("{foo}:1")
	if m.Locate(key) != 7 || m.Locate([]byte("bar")) != -1 || m.Pick(5) != 7 || string(m.Hashed(key)) != "foo" {
		t.Errorf("foo on %d, bar on %d, picked %d, hashed %q", m.Locate(key), m.Locate([]byte("bar")), m.Pick(5), m.Hashed(key))
	}
	if m.Owner(-1) != -1 || m.Owner(Slots) != -1 || New(Rule{}, equalNodes(1)).Owner(0) != -1 {
		t.Error("a slot that does not exist has an owner")
	}
	if n := testing.AllocsPerRun(10, func() { m.Locate(key) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestEverySlotHasItsOwnerWhereverTheRunsEnd(t *testing.T) {
	for _, run := range []int{1, 63, 64, 65, 5461, Slots} {
		owners := new([Slots]int32)
		for slot := range owners {
			owners[slot] = int32(slot/run%4 - 1)
		}
		m := NewSlots(new(*owners))
		for slot, want := range owners {
			if got := m.Owner(slot); got != int(want) {
				t.Fatalf("runs of %d: slot %d is on %d, want %d", run, slot, got, want)
			}
		}
	}
}

func TestPinnedKeysGoWhereTheirPrefixWould(t *testing.T) {
	const long = "a prefix that is too long for a conversion on the stack:"
	nodes := equalNodes(50)
	plain := New(Rule{Hash: MD5, Tag: "{}"}, nodes)
	pinned := New(Rule{Hash: MD5, Tag: "{}", Pins: []string{"bull:", "bull:mail:", "{t}:", long}}, nodes)
	for key, want := range map[string]string{
		"bull:": "bull:", "bull:jobs:1": "bull:", "bull:mail:1": "bull:mail:", "bull:{x}": "bull:",
		"{t}:1": "t", "bull": "bull", "x{bull:1}": "bull:1", long + "1": long,
	} {
		key := []byte(key)
		if got := string(pinned.Hashed(key)); got != want || pinned.Locate(key) != plain.Locate([]byte(want)) {
			t.Errorf("%q is placed by %q on node %d, want %q", key, got, pinned.Locate(key), want)
		}
		if n := testing.AllocsPerRun(10, func() { pinned.Locate(key) }); n != 0 {
			t.Errorf("%q: %v allocations", key, n)
		}
	}
}

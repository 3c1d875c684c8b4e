package engine

import (
	"runtime"
	"strings"
	"testing"

	"go.uber.org/goleak"
)

// maxWorkers is the most that a test starts.
const maxWorkers = 3

func TestMain(m *testing.M) {
	// A busy worker keeps its P, and the tests' clients and servers need some too.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), maxWorkers+2))
	goleak.VerifyTestMain(m)
}

func TestParseKind(t *testing.T) {
	for name, want := range map[string]Kind{"auto": Auto, "uring": Uring, "EPOLL": Epoll, "Portable": Portable} {
		if got, err := ParseKind(name); got != want || err != nil {
			t.Errorf("%q: got %q, %v", name, got, err)
		}
	}
	for _, name := range []string{"", "kqueue"} {
		if _, err := ParseKind(name); err == nil || !strings.Contains(err.Error(), `"`+name+`", want auto, uring, epoll or portable`) {
			t.Errorf("%q: got %v, want an error that lists the engines", name, err)
		}
	}
}

func TestAutoChoosesTheFirstEngineThatWorks(t *testing.T) {
	chosen, why, err := Choose(Auto)
	if err != nil {
		t.Fatal(err)
	}
	for i, kind := range []Kind{Uring, Epoll, Portable} {
		got, _, err := Choose(kind)
		if err == nil {
			if got != kind || chosen != kind || (why == "") != (i == 0) {
				t.Fatalf("%s works and gives %q, but auto chose %s (%q)", kind, got, chosen, why)
			}
			return
		}
		if !strings.Contains(why, string(kind)+": ") || !strings.Contains(err.Error(), "--engine auto") {
			t.Errorf("%s fails with %q, and auto says %q", kind, err, why)
		}
	}
	t.Fatal("no engine works")
}

func TestChoosingLeavesNoDescriptor(t *testing.T) {
	before := openDescriptors(t)
	for _, kind := range []Kind{Auto, Uring, Epoll, Portable} {
		_, _, _ = Choose(kind) // a refusal must not leak either
	}
	if after := openDescriptors(t); after != before {
		t.Errorf("%d descriptors are open, %d before", after, before)
	}
}

package buffer

import "testing"

func TestEachSizeGetsTheSmallestChunkThatHoldsIt(t *testing.T) {
	for class := range classes {
		if size := sizeOf(class); classOf(size) != class || classOf(size+1) != class+1 {
			t.Errorf("%d bytes are in class %d and one more in %d, want %d and the next", size, classOf(size), classOf(size+1), class)
		}
	}
	if got := sizeOf(classOf(1<<20 + 30)); got != 1<<20+1<<18 || sizeOf(classes-1) != 2<<20 {
		t.Errorf("a request with a 1 MiB value takes %d bytes, and the largest class has %d", got, sizeOf(classes-1))
	}
}

func TestBytesPutInTheRoomAreAppendedInPlace(t *testing.T) {
	p := NewPool(NewBudget(1<<30, 1), Requests)
	var q Queue
	q.Append(p, []byte("start "))
	q.Reserve(p, 100_000)
	used, room := p.InUse(), q.Room()
	q.Append(p, room[:copy(room, "end")])
	if got := string(q.Front()); got != "start end" || len(room) < 100_000 || p.InUse() != used {
		t.Errorf("got %q, with room for %d and %d bytes more in use", got, len(room), p.InUse()-used)
	}
}

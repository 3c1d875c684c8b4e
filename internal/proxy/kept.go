package proxy

import (
	"time"
	"unsafe"

	"nuthatch/internal/buffer"
)

// kept is the part of a request that can be sent again.
type kept struct {
	// A short request is in short, which spares it a chunk. A longer one is in bytes.
	bytes buffer.Queue
	until time.Duration
	skip  int32
	short [92]byte
	resending
}

// keptUse says what of kept is in use. It is in the Request, so that an ordinary
// one only writes to kept, and never waits for that to come into the CPU's cache.
type keptUse struct {
	shortLen uint8
	long     bool // bytes is
	troubled bool // resending is
}

// resending is the part of kept that few requests come to use.
type resending struct {
	plan     Plan
	epoch    uint64 // of the table by which it was made
	parkings int32
	refusals int32
	parked   bool
	checked  bool // no later request that conflicts with it has run
}

const keptBytes = int(unsafe.Sizeof(kept{}))

func (r *Request) keep() {
	w := r.client.conn.worker
	if r.kept = w.spareKept.Get(); r.kept == nil {
		r.kept = new(kept)
	}
	w.requests.Charge(keptBytes)
	r.kept.skip, r.kept.until = r.skip, Never
	if timeout := r.client.pool.config.Timeout; timeout > 0 && r.manner&Blocks == 0 {
		r.kept.until = w.now + timeout
	}
}

func (w *Worker) releaseKept(r *Request) {
	if r.keptUse.long || r.keptUse.troubled {
		r.kept.bytes.Release(w.requests)
		*r.kept = kept{}
	}
	w.requests.Charge(-keptBytes)
	w.spareKept.Put(r.kept)
	r.kept, r.keptUse = nil, keptUse{}
}

// Kept borrows the request's bytes, or returns nil if it was not sent with Keep.
func (r *Request) Kept() []byte {
	if r.kept == nil {
		return nil
	}
	if !r.keptUse.long {
		return r.kept.short[:r.keptUse.shortLen]
	}
	return r.kept.bytes.Flatten(r.client.conn.worker.requests)
}

// keepBytes copies the next bytes of the request.
func (r *Request) keepBytes(data []byte) {
	k, use := r.kept, &r.keptUse
	if !use.long && int(use.shortLen)+len(data) <= len(k.short) {
		use.shortLen += uint8(copy(k.short[use.shortLen:], data))
		return
	}
	requests := r.client.conn.worker.requests
	k.bytes.Append(requests, k.short[:use.shortLen])
	k.bytes.Append(requests, data)
	use.shortLen, use.long = 0, true
}

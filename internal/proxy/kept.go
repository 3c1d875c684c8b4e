package proxy

import (
	"time"
	"unsafe"

	"nuthatch/internal/buffer"
)

// kept is the part of a request that can be sent again.
type kept struct {
	// A short request is in short, which spares it a chunk. A longer one is in bytes.
	bytes    buffer.Queue
	until    time.Duration
	skip     int32
	shortLen uint8
	troubled bool // resending is in use, and must be cleared for the next request
	short    [90]byte
	resending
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
	r.kept.bytes.Release(w.requests)
	if r.kept.shortLen = 0; r.kept.troubled {
		*r.kept = kept{}
	}
	w.requests.Charge(-keptBytes)
	w.spareKept.Put(r.kept)
	r.kept = nil
}

// Kept borrows the request's bytes, or returns nil if it was not sent with Keep.
func (r *Request) Kept() []byte {
	if r.kept == nil {
		return nil
	}
	if r.kept.bytes.Len() == 0 {
		return r.kept.short[:r.kept.shortLen]
	}
	return r.kept.bytes.Flatten(r.client.conn.worker.requests)
}

// add copies the next bytes of the request.
func (k *kept) add(p *buffer.Pool, data []byte) {
	if k.bytes.Len() == 0 && int(k.shortLen)+len(data) <= len(k.short) {
		k.shortLen += uint8(copy(k.short[k.shortLen:], data))
		return
	}
	k.bytes.Append(p, k.short[:k.shortLen])
	k.bytes.Append(p, data)
	k.shortLen = 0
}

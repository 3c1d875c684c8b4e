package logging

import (
	"bytes"
	"io"
	"log/slog"
	"sync"
	"time"
)

const (
	// maxQueuedBytes bounds the lines that wait to be written. A line that
	// does not fit is dropped and counted.
	maxQueuedBytes = 1 << 20
	flushTimeout   = 2 * time.Second
)

// A queue carries lines to a goroutine that writes them out. Its lock is never
// held during I/O.
type queue struct {
	wake chan struct{}
	done chan struct{}

	mu      sync.Mutex
	pending batch
}

// A batch is everything asked of the writing goroutine since it last looked.
type batch struct {
	lines   []byte
	dropped int
	out     io.WriteCloser // if not nil, replaces the destination
	last    bool
}

func startQueue(out io.WriteCloser, format Format) *queue {
	q := &queue{wake: make(chan struct{}, 1), done: make(chan struct{})}
	go q.run(out, format)
	return q
}

// Write copies one whole line.
func (q *queue) Write(line []byte) (int, error) {
	q.update(func(b *batch) {
		if len(b.lines)+len(line) > maxQueuedBytes {
			b.dropped++
			return
		}
		b.lines = append(b.lines, line...)
	})
	return len(line), nil
}

// redirect takes out and sends it every line not yet written.
func (q *queue) redirect(out io.WriteCloser) {
	var unused io.WriteCloser
	q.update(func(b *batch) { unused, b.out = b.out, out })
	if unused != nil {
		unused.Close()
	}
}

func (q *queue) close() {
	q.update(func(b *batch) { b.last = true })
	select {
	case <-q.done:
	case <-time.After(flushTimeout):
	}
}

func (q *queue) update(change func(*batch)) {
	q.mu.Lock()
	change(&q.pending)
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *queue) take() batch {
	<-q.wake
	q.mu.Lock()
	defer q.mu.Unlock()
	taken := q.pending
	q.pending = batch{}
	return taken
}

func (q *queue) run(out io.WriteCloser, format Format) {
	defer close(q.done)
	lost := 0 // lines dropped, or refused by the destination, and not yet reported
	for {
		b := q.take()
		if b.out != nil {
			out.Close()
			out = b.out
		}
		lost += b.dropped + writeLines(out, b.lines)
		if lost > 0 && writeLines(out, format.lossNotice(lost)) == 0 {
			lost = 0
		}
		if b.last {
			out.Close()
			return
		}
	}
}

// writeLines returns how many lines it could not write.
func writeLines(out io.Writer, lines []byte) (lost int) {
	if len(lines) == 0 {
		return 0
	}
	written, _ := out.Write(lines) // the log is the only place to report to, and the count says enough
	return bytes.Count(lines[written:], []byte("\n"))
}

func (f Format) lossNotice(lines int) []byte {
	var notice bytes.Buffer
	slog.New(f.handler(&notice, nil)).Warn("log lines dropped", "count", lines)
	return notice.Bytes()
}

package sim

// A pipe is one direction of a connection.
type pipe struct {
	buf     []byte // buf[start:] is not yet consumed
	start   int
	fetched int // of those, how many the reader has taken out of the kernel

	consumed int  // ever
	ended    bool // no more will be written
}

// data borrows the bytes not yet consumed, until the next write.
func (p *pipe) data() []byte { return p.buf[p.start:] }

func (p *pipe) len() int { return len(p.buf) - p.start }

// written is the number of bytes ever written.
func (p *pipe) written() int { return p.consumed + p.len() }

// write copies data.
func (p *pipe) write(data []byte) {
	if len(p.buf)+len(data) > cap(p.buf) {
		kept := p.data()
		if need := len(kept) + len(data); need > cap(p.buf)/2 {
			p.buf = make([]byte, 0, max(2*need, 256))
		}
		p.buf, p.start = append(p.buf[:0], kept...), 0
	}
	p.buf = append(p.buf, data...)
}

func (p *pipe) consume(n int) {
	p.consumed += n
	p.fetched = max(p.fetched-n, 0)
	if p.start += n; p.start == len(p.buf) {
		p.buf, p.start = p.buf[:0], 0
	}
}

// unwrite takes back the last n bytes, which the reader has not seen.
func (p *pipe) unwrite(n int) { p.buf = p.buf[:len(p.buf)-n] }

package sim

// A flowWatch tells from what the core asks of a client's socket which kind of
// flow control it applies.
type flowWatch struct {
	throttledAt int // the bytes written when it was last seen throttled, plus one
	segments    [64][]byte
}

func (c *client) watchFlow() {
	w, conn, f := c.world, c.conn, &c.flow
	if conn.Closing() {
		if !c.closing && conn.Finished() && !c.sawEnd {
			w.saw(lingerEnded, c.name)
		}
		return
	}
	unwritten := totalLen(conn.Output(f.segments[:]))
	switch overWindow := int64(unwritten) >= w.budget/16; {
	case unwritten > 0 && !conn.Writing():
		w.saw(repliesHeld, c.name)
	case overWindow && !conn.Reading() && !c.sawEnd && f.throttledAt != c.out.written()+1:
		f.throttledAt = c.out.written() + 1
		w.saw(throttled, c.name)
	case overWindow && conn.Reading() && f.throttledAt == c.out.written()+1:
		f.throttledAt = 0
		w.saw(servedUnread, c.name)
	}
}

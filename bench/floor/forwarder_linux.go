package main

import "errors"

var errServerLost = errors.New("a server closed its connection or sent a malformed reply")

// A forwarder is the part that both engines share. It makes no system call.
type forwarder struct {
	servers []*conn
	touched []*conn // these may have output, or be ready to close
	err     error   // once it is set, the engine stops
}

// A conn is a connection to a client or to a server.
type conn struct {
	fd      int
	server  bool
	touched bool
	ended   bool   // no more input is taken
	partial []byte // the start of a frame
	out     []byte

	// A client's requests are numbered. A reply that overtakes another waits in
	// early, at its number modulo the length, which is a power of two.
	asked, answered int
	early           [][]byte

	// A server owes the replies in owed[paid:], oldest first.
	owed []ticket
	paid int

	// io_uring only: the bytes that the kernel is sending, and a number that tells this
	// connection's completions from those of an earlier one with the same descriptor.
	sending []byte
	serial  uint32
}

// A ticket says whose request a reply answers.
type ticket struct {
	client *conn
	number int
}

func (c *conn) finished() bool {
	return c.ended && c.answered == c.asked && len(c.out)+len(c.sending) == 0
}

func (f *forwarder) touch(c *conn) {
	if !c.touched {
		c.touched = true
		f.touched = append(f.touched, c)
	}
}

// flush passes every touched connection to the engine.
func (f *forwarder) flush(write func(*conn)) {
	for _, c := range f.touched {
		write(c)
		c.touched = false
	}
	f.touched = f.touched[:0]
}

// end stops c's input. A client is still sent the replies that it is owed.
func (f *forwarder) end(c *conn) {
	if c.server {
		f.err = errServerLost
	}
	c.ended = true
	f.touch(c)
}

// received borrows data until it returns.
func (f *forwarder) received(c *conn, data []byte) {
	joined := len(c.partial) > 0
	if joined {
		c.partial = append(c.partial, data...)
		data = c.partial
	}
	for len(data) > 0 && !c.ended {
		var end int
		if c.server {
			end = f.reply(c, data)
		} else {
			end = f.request(c, data)
		}
		if end == incomplete {
			break
		}
		if end == malformed {
			f.end(c)
			return
		}
		data = data[end:]
	}
	if !joined || len(data) < len(c.partial) {
		c.partial = append(c.partial[:0], data...)
	}
}

func (f *forwarder) request(client *conn, data []byte) (end int) {
	key, end := frameRequest(data)
	if end <= 0 {
		return end
	}
	hash := uint32(2166136261) // FNV-1a
	for _, b := range key {
		hash = (hash ^ uint32(b)) * 16777619
	}
	server := f.servers[hash%uint32(len(f.servers))]
	server.out = append(server.out, data[:end]...)
	server.owed = append(server.owed, ticket{client, client.asked})
	f.touch(server)
	if client.asked-client.answered == len(client.early) {
		client.growEarly()
	}
	client.asked++
	return end
}

func (c *conn) slot(number int) *[]byte { return &c.early[number&(len(c.early)-1)] }

func (c *conn) growEarly() {
	grown := make([][]byte, max(1, 2*len(c.early)))
	for number := c.answered; number < c.asked; number++ {
		grown[number&(len(grown)-1)] = *c.slot(number)
	}
	c.early = grown
}

func (f *forwarder) reply(server *conn, data []byte) (end int) {
	if server.paid == len(server.owed) {
		return malformed
	}
	if end = frameReply(data); end <= 0 {
		return end
	}
	t := server.owed[server.paid]
	if server.paid++; 2*server.paid > len(server.owed) {
		server.owed, server.paid = append(server.owed[:0], server.owed[server.paid:]...), 0
	}
	c := t.client
	if t.number != c.answered {
		slot := c.slot(t.number)
		*slot = append(*slot, data[:end]...)
		return end
	}
	c.out = append(c.out, data[:end]...)
	for c.answered++; len(*c.slot(c.answered)) > 0; c.answered++ {
		slot := c.slot(c.answered)
		c.out, *slot = append(c.out, *slot...), (*slot)[:0]
	}
	f.touch(c)
	return end
}

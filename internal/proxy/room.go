package proxy

import "nuthatch/internal/buffer"

// The sizes of request or reply for which makeRoom acts.
const (
	minRoomBytes = 64 << 10
	maxRoomBytes = 2 << 20
)

// An announcer is a Session or a Link.
type announcer interface{ Missing() int }

// makeRoom gives the start of a large request or reply one piece of memory for all
// that it has announced, which spares a copy. That takes a sixteenth of it to have
// arrived: a declared length alone reserves nothing. What has arrived is moved, so
// it must be the smaller part, or one with many values would be moved for each.
func (w *Worker) makeRoom(start *buffer.Queue, pool *buffer.Pool, of announcer) {
	have, missing := start.Len(), of.Missing()
	if have >= minRoomBytes/2 && missing >= max(minRoomBytes, have) && missing <= 15*have && have+missing <= maxRoomBytes &&
		int64(have+missing) <= w.budget.Limit()/256 && len(start.Room()) < missing {
		start.Reserve(pool, missing)
	}
}

// replyRoom is the memory that waits for the rest of c's unfinished replies.
func (c *Client) replyRoom() (bytes int) {
	if c.heldBytes < minRoomBytes/2 {
		return 0
	}
	for _, b := range c.conn.worker.backends {
		if r := b.sent.first; r != nil && r.client == c {
			bytes += len(r.reply.Room())
		}
	}
	return bytes
}

// Room returns where the next input is going to be kept, if that is known and
// large. An engine that reads synchronously may read straight into it, and then
// passes the part it filled to Received.
func (c *Conn) Room() []byte {
	if c.secure != nil {
		return nil
	}
	if client := c.client; client != nil {
		if client.partial.Len() > 0 && client.stash.Len() == 0 && !client.mustWait() && !client.inputEnded {
			return roomIn(&client.partial, client.session)
		}
	} else if b, r := c.backend, c.backend.sent.first; r != nil && r.reply.Len() > 0 && r.skip == 0 && !r.erred && b.stash.Len() == 0 {
		return roomIn(&r.reply, b.link)
	}
	return nil
}

// roomIn stops at the end of what is announced, since the bytes behind that are another's.
func roomIn(start *buffer.Queue, of announcer) []byte {
	room := start.Room()
	if room = room[:min(len(room), of.Missing())]; len(room) >= minRoomBytes {
		return room
	}
	return nil
}

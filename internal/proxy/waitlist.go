package proxy

import "time"

// A waitList is a timer for many clients. They all wait equally long, so the
// order of arrival is the order of expiry. A client is in at most one list.
type waitList struct {
	first, last *Client
	delay       time.Duration
}

// A waiter is a client's place in a waitList.
type waiter struct {
	list       *waitList
	prev, next *Client
	due        time.Duration
}

func (l *waitList) due() time.Duration {
	if l.first == nil {
		return Never
	}
	return l.first.wait.due
}

// popDue removes and touches a client whose time has come, or returns nil.
func (l *waitList) popDue(now time.Duration) *Client {
	if l.due() > now {
		return nil
	}
	c := l.first
	c.waitIn(nil)
	c.conn.touch()
	return c
}

// waitIn moves c to the end of l, or out of all lists if l is nil. A client
// that is in l already keeps its place.
func (c *Client) waitIn(l *waitList) {
	if c.wait.list != l {
		c.leaveList()
		if l != nil {
			c.joinList(l)
		}
	}
}

func (c *Client) leaveList() {
	at := c.wait
	if at.list == nil {
		return
	}
	if at.prev == nil {
		at.list.first = at.next
	} else {
		at.prev.wait.next = at.next
	}
	if at.next == nil {
		at.list.last = at.prev
	} else {
		at.next.wait.prev = at.prev
	}
	c.wait = waiter{}
}

func (c *Client) joinList(l *waitList) {
	c.wait = waiter{list: l, prev: l.last, due: c.conn.worker.now + l.delay}
	if l.last == nil {
		l.first = c
	} else {
		l.last.wait.next = c
	}
	l.last = c
}

package proxy

// This file is for a session that must hold memory beyond one request, as in a
// transaction. What it holds counts against the budget, as its client's.

// Remember copies data to the end of what the session has put aside. It reports
// false, and copies nothing, if that would exceed the size of one request.
func (c *Client) Remember(data []byte) bool {
	w := c.conn.worker
	if c.memo.Len()+len(data) > w.limits.RequestBytes {
		return false
	}
	c.memo.Append(w.requests, data)
	return true
}

// Remembered borrows what was put aside, until Forget.
func (c *Client) Remembered() []byte { return c.memo.Flatten(c.conn.worker.requests) }

// Forget drops what was put aside.
func (c *Client) Forget() { c.memo.Release(c.conn.worker.requests) }

// Charge counts memory that the session holds for the client against the budget.
// A negative number gives it back, as closing the client does.
func (c *Client) Charge(bytes int) {
	c.chargedBytes += bytes
	c.conn.worker.replies.Charge(bytes)
}

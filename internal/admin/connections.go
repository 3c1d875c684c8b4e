package admin

import (
	"net"
	"net/http"
	"slices"
	"sync"
)

// MaxConnections bounds the descriptors that the admin port takes from clients.
const MaxConnections = 64

// connections closes the one that has been quiet longest when there are too
// many. Refusing the new one would let idle connections fail a health check.
type connections struct {
	mu   sync.Mutex
	open []net.Conn // by latest change of state
}

func (c *connections) track(conn net.Conn, state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	at := slices.Index(c.open, conn)
	if at >= 0 {
		c.open = slices.Delete(c.open, at, at+1)
	}
	if state == http.StateNew || at >= 0 && state != http.StateClosed {
		c.open = append(c.open, conn)
	}
	if len(c.open) > MaxConnections {
		c.open[0].Close()
		c.open = slices.Delete(c.open, 0, 1)
	}
}

package daemon

import (
	"sync"
	"time"
)

type reloadCounters struct {
	mu         sync.Mutex
	ok, failed int64
	lastOK     time.Time
}

// Reloads returns how many reloads succeeded and failed, and when the
// configuration in use was loaded. Any goroutine may call it.
func (p *Proxy) Reloads() (ok, failed int64, lastOK time.Time) {
	c := &p.reloads
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.ok, c.failed, c.lastOK
}

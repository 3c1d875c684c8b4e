package daemon

import (
	"sync"
	"time"

	"nuthatch/internal/admin"
)

// attempts records for the admin port how reloads and upgrades went. Any
// goroutine may use it.
type attempts struct {
	mu             sync.Mutex
	reloads        admin.Reloads
	failedUpgrades int64 // one that succeeds ends the process
}

func (a *attempts) countReload(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.reloads.LastFailed = err != nil; a.reloads.LastFailed {
		a.reloads.Failed++
		return
	}
	a.reloads.Succeeded++
	a.reloads.LoadedAt = time.Now()
}

func (a *attempts) countFailedUpgrade() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.failedUpgrades++
}

func (a *attempts) read() (reloads admin.Reloads, failedUpgrades int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.reloads, a.failedUpgrades
}

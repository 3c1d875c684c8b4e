//go:build !linux

package load

import "time"

type ticker struct{ ticks *time.Ticker }

func newTicker(interval time.Duration) (*ticker, error) {
	return &ticker{time.NewTicker(interval)}, nil
}

func (t *ticker) wait() error {
	<-t.ticks.C
	return nil
}

func (t *ticker) close() { t.ticks.Stop() }

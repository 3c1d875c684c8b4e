package daemon

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"golang.org/x/sys/unix"

	"nuthatch/internal/config"
)

// bindPools returns a listener for each pool of cfg: one of existing if it has
// the pool's address, or else a new one. If it fails, it has changed nothing.
func bindPools(cfg *config.Config, existing []*listener) ([]*listener, error) {
	listeners := make([]*listener, len(cfg.Pools))
	spare := slices.Clone(existing)
	for i, pool := range cfg.Pools {
		listeners[i] = findListener(spare, pool.Listen)
		spare = without(spare, listeners[i:i+1])
	}
	var fresh []*listener
	for i, pool := range cfg.Pools {
		if listeners[i] != nil {
			continue
		}
		l, err := listen(pool.Listen, socketOptionsOf(pool))
		if errors.Is(err, unix.EADDRINUSE) && pool.Listen.Network == "tcp" {
			l, err = listenBeside(spare, pool)
		}
		if err != nil {
			for _, l := range fresh {
				l.close()
			}
			return nil, fmt.Errorf("pool %q: %w", pool.Name, err)
		}
		listeners[i], fresh = l, append(fresh, l)
	}
	return listeners, nil
}

func without(listeners, others []*listener) []*listener {
	return slices.DeleteFunc(slices.Clone(listeners), func(l *listener) bool { return slices.Contains(others, l) })
}

func findListener(listeners []*listener, where config.Listen) *listener {
	for _, l := range listeners {
		if l.where.Network == where.Network && l.where.Address == where.Address && l.reachable() {
			return l
		}
	}
	return nil
}

// listenBeside binds an address that overlaps with that of a listener about to
// close, as 0.0.0.0:6379 does with 127.0.0.1:6379. The two share the port
// for the moment that takes.
func listenBeside(closing []*listener, pool *config.Pool) (*listener, error) {
	opts := socketOptionsOf(pool)
	for _, l := range closing {
		if l.where.Network == "tcp" && !l.closed && portOf(l.address) == portOf(pool.Listen.Address) {
			defer l.sharePort()()
			opts.reusePort = true
		}
	}
	return listen(pool.Listen, opts)
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

package daemon

import (
	"math"

	"golang.org/x/sys/unix"

	"nuthatch/internal/admin"
	"nuthatch/internal/stats"
)

// spareDescriptors covers DNS lookups and reopening the log.
const spareDescriptors = 16

// reservedDescriptors is how many the proxy may need for things other than
// clients: every backend, a probe of every server, one waiting client for each
// listener, and the readers of the other ports. Any goroutine may call it.
func (p *Proxy) reservedDescriptors() int {
	reserved := spareDescriptors + stats.MaxReaders
	if p.opts.Admin.Address != "" {
		reserved += admin.MaxConnections
	}
	for _, pool := range p.Pools() {
		table, found := pool.Topology.Table(), 0
		for i := range table.Routes {
			if !table.Routes[i].Gone {
				found++
			}
		}
		// The file names neither replicas nor, beyond its seeds, a cluster's nodes.
		servers := max(len(table.Config.Servers), found)
		reserved += 1 + servers*(p.opts.Workers*table.Config.ServerConnections+1)
	}
	return reserved
}

// renumber takes fd and returns the same socket under the lowest number available.
func renumber(fd int) int {
	duplicate, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return fd
	}
	unix.Close(max(fd, duplicate))
	return min(fd, duplicate)
}

func openFilesLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}

package test

import (
	"os"
	"testing"

	"nuthatch/internal/testbed"
)

// Where rings count as locked memory, this limit has room for the probe's and not
// for eight workers'.
func TestAutoStartsWithLittleLockedMemory(test *testing.T) {
	t := byDefault(test)
	o := t.options(t.redisPool(testbed.Addrs(t.redisServers(1))))
	o.Workers, o.Wrapper = 8, testbed.Wrapper{"prlimit", "--memlock=524288"}
	if os.Geteuid() == 0 {
		o.Wrapper = append(o.Wrapper, "setpriv", "--bounding-set=-ipc_lock", "--inh-caps=-ipc_lock")
	}
	t.startWith(o).dial().Want(testbed.Nil, "GET", "k")
}

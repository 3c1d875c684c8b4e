package engine

import (
	"runtime"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nuthatch/internal/testbed"
)

func TestARingThatMayNotBeLockedNamesTheLimit(t *testing.T) {
	if err := probeUring(); err != nil {
		t.Skipf("the kernel or its sandbox rules it out: %v", err)
	}
	var limit unix.Rlimit
	testbed.Check(t, unix.Getrlimit(unix.RLIMIT_MEMLOCK, &limit))
	testbed.Check(t, unix.Setrlimit(unix.RLIMIT_MEMLOCK, &unix.Rlimit{Max: limit.Max}))
	defer func() { testbed.Check(t, unix.Setrlimit(unix.RLIMIT_MEMLOCK, &limit)) }()

	// The limit spares root. This thread gives up its capabilities, and ends with the test.
	runtime.LockOSThread()
	var none [2]unix.CapUserData
	testbed.Check(t, unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0]))

	switch err := probeUring(); {
	case err == nil:
		t.Skip("this kernel does not count rings as locked memory")
	case !strings.Contains(err.Error(), "raise ulimit -l"):
		t.Errorf("got %q, want the remedy", err)
	}
}

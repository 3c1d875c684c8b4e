package testbed

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
)

func dieWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

// stopped looks at every thread, since they stop one by one.
func stopped(pid int) bool {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	for _, thread := range threads {
		if !strings.Contains(ReadFile(thread), "State:\tT") {
			return false
		}
	}
	return len(threads) > 0
}

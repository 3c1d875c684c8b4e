package testbed

import (
	"fmt"
	"strings"
	"syscall"
)

func dieWithParent() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}

func stopped(pid int) bool {
	return strings.Contains(ReadFile(fmt.Sprintf("/proc/%d/status", pid)), "State:\tT")
}

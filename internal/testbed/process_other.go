//go:build !linux

package testbed

import (
	"os/exec"
	"strconv"
	"strings"
	"syscall"
)

// dieWithParent has no portable means to work with. Children stay in our
// process group, so Ctrl-C reaches them, and cleanups end them otherwise.
func dieWithParent() *syscall.SysProcAttr { return nil }

func stopped(pid int) bool {
	state, err := exec.Command("ps", "-o", "state=", "-p", strconv.Itoa(pid)).Output()
	return err == nil && strings.Contains(string(state), "T")
}

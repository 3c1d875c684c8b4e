package daemon

import (
	"fmt"
	"os"
	"strconv"
)

// writePIDFile writes in place, because the file may have been made for a user
// who cannot write to its directory.
func writePIDFile(path string) error {
	if err := os.WriteFile(path, []byte(strconv.Itoa(os.Getpid())), 0o644); err != nil {
		return fmt.Errorf("pid file: %w", err)
	}
	return nil
}

// removePIDFile leaves the file alone if a successor has written its own pid there.
func removePIDFile(path string) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return
	}
	if content, err := os.ReadFile(path); err == nil && string(content) == strconv.Itoa(os.Getpid()) {
		os.Remove(path)
	}
}

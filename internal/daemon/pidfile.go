package daemon

import (
	"errors"
	"fmt"
	"os"
	"strconv"
)

// writePIDFile writes in place, because the file may have been made for a user
// who cannot write to its directory.
func writePIDFile(path string, pid int) error {
	// The file is cut after the write, so that nobody finds it empty during an upgrade.
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o644)
	if err != nil {
		return fmt.Errorf("pid file: %w", err)
	}
	size, err := file.WriteString(strconv.Itoa(pid))
	_ = file.Truncate(int64(size)) // it may be a device, such as /dev/null
	if err := errors.Join(err, file.Close()); err != nil {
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

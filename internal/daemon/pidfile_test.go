package daemon

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

func TestPIDFileIsRemovedOnlyWhileItIsOurs(t *testing.T) {
	path := filepath.Join(t.TempDir(), "pid")
	check(t, os.WriteFile(path, []byte("another process's pid"), 0o600))
	removePIDFile(path)
	_, err := os.Stat(path)
	check(t, err)

	check(t, writePIDFile(path, os.Getpid()))
	removePIDFile(path)
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("our own pid file is still there (%v)", err)
	}
}

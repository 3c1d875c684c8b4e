package daemon

import (
	"errors"

	"golang.org/x/sys/unix"
)

// beingWritten reports whether some process has the file open for writing, which
// is when the kernel refuses a read lease. It tells only the file's owner and root.
func beingWritten(path string) bool {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer unix.Close(fd) // and with it the lease
	var volume unix.Statfs_t
	if unix.Fstatfs(fd, &volume) != nil || volume.Type == unix.NFS_SUPER_MAGIC {
		return false // NFS refuses leases for other reasons too
	}
	_, err = unix.FcntlInt(uintptr(fd), unix.F_SETLEASE, unix.F_RDLCK)
	return errors.Is(err, unix.EAGAIN)
}

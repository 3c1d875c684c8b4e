package engine

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"golang.org/x/sys/unix"
)

// probeUring receives a byte the way the driver does. A version number would not
// do: seccomp, sysctls and sandboxes each take away different parts.
func probeUring() error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	r, err := newRing()
	if err != nil {
		return err
	}
	defer r.close()
	buffers, err := newRingBuffers(r, 0)
	if err != nil {
		return err
	}
	defer buffers.close()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("socketpair", err)
	}
	defer func() { _, _ = unix.Close(pair[0]), unix.Close(pair[1]) }()

	if _, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(r.fd), 0, 0, 0, 0, 0); errno != 0 {
		return os.NewSyscallError("io_uring_enter", errno)
	}
	if _, err := unix.Write(pair[1], []byte{1}); err != nil {
		return os.NewSyscallError("write", err)
	}
	r.push(sqe{opcode: opRecv, flags: sqeBufferSelect, ioprio: recvMultishot, fd: int32(pair[0])})
	r.enter(1, time.Second, false)
	head, tail := r.completed()
	if head == tail {
		return errors.New("a multishot receive did not complete")
	}
	if c := r.completion(head); c.result != 1 || c.flags&(cqeBuffer|cqeMore) != cqeBuffer|cqeMore {
		return fmt.Errorf("a multishot receive gave result %d and flags %#x", c.result, c.flags)
	}
	return nil
}

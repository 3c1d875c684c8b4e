package handover

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// NoSocket stands for the descriptor of a message that has none.
const NoSocket = -1

// Patience is how long one process waits for the other to take or answer a message.
const Patience = 5 * time.Second

const (
	maxWriteBytes = 1 << 20
	inFlightPause = 5 * time.Millisecond
)

// A Link is one end of the unix stream socket between the two processes. Any
// goroutine may send, and one may receive.
type Link struct {
	conn    *net.UnixConn
	sending sync.Mutex
}

// Pair returns a link, and its other end for the new process to inherit.
func Pair() (*Link, *os.File, error) {
	syscall.ForkLock.RLock()
	fds, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	if err == nil {
		unix.CloseOnExec(fds[0])
		unix.CloseOnExec(fds[1])
	}
	syscall.ForkLock.RUnlock()
	if err != nil {
		return nil, nil, fmt.Errorf("socketpair: %w", err)
	}
	far := os.NewFile(uintptr(fds[1]), "handover")
	link, err := Open(os.NewFile(uintptr(fds[0]), "handover"))
	if err != nil {
		_ = far.Close()
		return nil, nil, err
	}
	return link, far, nil
}

// Open takes file, which is an end of a link.
func Open(file *os.File) (*Link, error) {
	defer file.Close()
	conn, err := net.FileConn(file)
	if err != nil {
		return nil, err
	}
	socket, ok := conn.(*net.UnixConn)
	if !ok {
		_ = conn.Close()
		return nil, fmt.Errorf("%s is not a unix socket", file.Name())
	}
	return &Link{conn: socket}, nil
}

// Close ends a Send or Receive that is under way.
func (l *Link) Close() { _ = l.conn.Close() }

// Send writes a message that has no socket.
func (l *Link) Send(m Message) error { return l.SendSocket(m, NoSocket) }

// SendSocket writes m, and borrows fd to send a duplicate along. After an error
// the other end cannot have the whole message, and the link is of no more use.
func (l *Link) SendSocket(m Message, fd int) error {
	head, err := appendHead(nil, m)
	if err != nil {
		return err
	}
	var rights []byte
	if fd != NoSocket {
		rights = unix.UnixRights(fd)
	}
	l.sending.Lock()
	defer l.sending.Unlock()
	for _, rest := range [][]byte{head, m.Input} {
		for len(rest) > 0 {
			n, err := l.write(rest[:min(len(rest), maxWriteBytes)], rights)
			if err != nil {
				return err
			}
			rest, rights = rest[n:], nil
		}
	}
	return nil
}

// write borrows data, and sends some of it within Patience.
//
// Linux counts the descriptors that are sent and not yet received, over all of
// a user's processes, against the limit on open files. Nothing signals that they
// have arrived, so a write that is refused for that is tried again.
func (l *Link) write(data, rights []byte) (int, error) {
	deadline := time.Now().Add(Patience)
	if err := l.conn.SetWriteDeadline(deadline); err != nil {
		return 0, err
	}
	for {
		n, _, err := l.conn.WriteMsgUnix(data, rights, nil)
		if !errors.Is(err, unix.ETOOMANYREFS) || time.Until(deadline) <= inFlightPause {
			return n, err
		}
		time.Sleep(inFlightPause)
	}
}

// Receive returns the next message, and its socket for the caller to take. That
// is NoSocket too if this process has no descriptor left for it.
func (l *Link) Receive() (m Message, fd int, err error) {
	r := &rightsReader{conn: l.conn, fd: NoSocket}
	if m, err = Decode(r); err != nil {
		CloseSocket(r.fd)
		return m, NoSocket, err
	}
	return m, r.fd, nil
}

// CloseSocket closes a descriptor that Receive returned.
func CloseSocket(fd int) {
	if fd != NoSocket {
		_ = unix.Close(fd)
	}
}

// A rightsReader keeps the first descriptor that comes with the bytes it reads.
type rightsReader struct {
	conn *net.UnixConn
	fd   int
}

func (r *rightsReader) Read(p []byte) (int, error) {
	control := make([]byte, unix.CmsgSpace(4))
	n, controlBytes, _, _, err := r.conn.ReadMsgUnix(p, control)
	if err != nil {
		if errors.Is(err, io.EOF) || errors.Is(err, unix.ECONNRESET) {
			err = io.EOF
		}
		return 0, err
	}
	messages, _ := unix.ParseSocketControlMessage(control[:controlBytes]) // a cut one has no descriptor
	for i := range messages {
		fds, _ := unix.ParseUnixRights(&messages[i])
		for _, fd := range fds {
			if r.fd == NoSocket {
				r.fd = fd
			} else {
				CloseSocket(fd)
			}
		}
	}
	return n, nil
}

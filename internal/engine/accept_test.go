package engine

import (
	"errors"
	"net"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"nuthatch/internal/testbed"
)

// acceptInLoop returns the result of one Accept on the rig's listener.
func (r *rig) acceptInLoop(admit Admit, stop <-chan struct{}) (fd int, err error) {
	raw, err := r.listener.(*net.TCPListener).SyscallConn()
	if err == nil {
		_ = raw.Control(func(listener uintptr) { fd, err = r.Accept(int(listener), admit, stop) })
	}
	return fd, err
}

func (r *rig) address() testbed.Addr {
	return testbed.Addr{Host: "127.0.0.1", Port: r.listener.Addr().(*net.TCPAddr).Port}
}

func admitAll(int) (int, bool) { return 0, true }

func TestAWorkerAcceptsUntilItIsStopped(t *testing.T) {
	const early = maxAccepts + 10
	onEngines(t, []Kind{Uring, Epoll}, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, 2, startServer(t, echo))
		var clients []*testbed.Conn
		for range early {
			clients = append(clients, testbed.Dial(t, r.address()))
		}
		stop, result := make(chan struct{}), make(chan error)
		go func() {
			_, err := r.acceptInLoop(admitAll, stop)
			result <- err
		}()
		for _, c := range clients {
			roundTrip(c, get)
		}
		late := testbed.Dial(t, r.address())
		late.Send("CLIENT INFO\r\n")
		if info := late.Value().Text; !strings.Contains(info, " addr="+late.Socket.LocalAddr().String()+" ") {
			t.Errorf("%s is described as %s", late.Socket.LocalAddr(), info)
		}
		close(stop)
		if err := <-result; !errors.Is(err, ErrStopped) {
			t.Fatal(err)
		}
		roundTrip(r.dial(), get) // which finds its client still in the backlog
		r.expectClients(early/2+1, early/2+1)
	})
}

func TestAClientThatIsNotAdmittedIsReturnedAndTheNextWaits(t *testing.T) {
	onEngines(t, []Kind{Uring, Epoll}, func(t *testing.T, kind Kind) {
		r := startRig(t, kind, 1, startServer(t, echo))
		for _, c := range []*testbed.Conn{testbed.Dial(t, r.address()), testbed.Dial(t, r.address())} {
			fd, err := r.acceptInLoop(func(int) (int, bool) { return 0, false }, nil)
			testbed.Check(t, err)
			if peerOf(fd).String() != c.Socket.LocalAddr().String() {
				t.Errorf("got the client %s, want %s", peerOf(fd), c.Socket.LocalAddr())
			}
			testbed.Check(t, unix.Close(fd))
		}
		r.expectClients(0)
	})
}

package handover

import (
	"os"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"
)

// dropCapabilities makes the calling goroutine an ordinary user's. Its thread ends with it.
func dropCapabilities() error {
	runtime.LockOSThread()
	var none [2]unix.CapUserData
	return unix.Capset(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &none[0])
}

func TestSendWaitsWhileTooManySocketsAreInFlight(t *testing.T) {
	const openFiles, shortage = 64, time.Second
	link, far, err := Pair()
	check(t, err)
	defer link.Close()
	defer far.Close()
	null, err := os.Open(os.DevNull)
	check(t, err)
	defer null.Close()

	var original unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &original))
	check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: openFiles, Max: original.Max}))
	// Receiving might not end the shortage, since other processes count towards it.
	relieve := func() { _ = unix.Setrlimit(unix.RLIMIT_NOFILE, &original) }
	defer relieve()

	synctest.Test(t, func(t *testing.T) {
		began, ended := time.Now(), make(chan error)
		time.AfterFunc(shortage, relieve)
		go func() {
			err := dropCapabilities()
			for i := 0; i < openFiles+2 && err == nil; i++ {
				err = link.SendSocket(Message{Type: Client}, int(null.Fd()))
			}
			ended <- err
		}()
		if err := <-ended; err != nil || time.Since(began) < shortage {
			t.Errorf("the sends ended after %v with %v, want them to succeed after %v", time.Since(began), err, shortage)
		}
	})
}

package daemon

import (
	"log/slog"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// lineChannel passes on each line of a log.
type lineChannel chan string

func (c lineChannel) Write(line []byte) (int, error) {
	c <- string(line)
	return len(line), nil
}

const testOpenFiles = 128

// useUpDescriptors lowers the open-files limit and takes every number left
// under it. The files come back in the order of their numbers.
func useUpDescriptors(t *testing.T) (files []*os.File) {
	var original unix.Rlimit
	check(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &original))
	check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: testOpenFiles, Max: original.Max}))
	t.Cleanup(func() {
		closeFiles(files)
		check(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &original))
	})
	for {
		file, err := os.Open(os.DevNull)
		if err != nil {
			return files
		}
		files = append(files, file)
	}
}

func closeFiles(files []*os.File) {
	for _, file := range files {
		file.Close()
	}
}

func TestAcceptorWaitsOutAShortageOfDescriptors(t *testing.T) {
	const clients, reserved = 3, 10
	for name, free := range map[string]int{"only the reserve is free": reserved, "nothing is free": 0} {
		t.Run(name, func(t *testing.T) {
			l := mustListen(t, tcp("127.0.0.1:0"), plainOptions)
			for range clients {
				dial(t, "tcp", l.address)
			}
			files := useUpDescriptors(t)
			closeFiles(files[len(files)-free:])

			adopted, lines := make(chan int, clients), make(lineChannel, 1000)
			a := &acceptor{listener: l, reserved: func() int { return reserved }, adopt: func(fd, _ int) { adopted <- fd }, dequeue: acceptSocket, log: slog.New(slog.NewTextHandler(lines, nil))}
			a.start()
			defer a.stop()

			if line := receive(t, lines); !strings.Contains(line, "too many open files") {
				t.Errorf("logged %q", line)
			}
			if len(adopted) > 0 {
				t.Fatal("a client was given a reserved descriptor")
			}
			for i := range clients {
				files[i].Close()
				fd := receive(t, adopted)
				defer unix.Close(fd)
				if _, err := unix.Getpeername(fd); err != nil || fd >= testOpenFiles-reserved {
					t.Errorf("client %d has descriptor %d (%v)", i, fd, err)
				}
			}
			if len(lines) > 0 {
				t.Errorf("one shortage was logged again: %s", <-lines)
			}
		})
	}
}

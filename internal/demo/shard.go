package demo

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/alicebob/miniredis/v2"
)

const (
	startTimeout  = 20 * time.Second
	startAttempts = 3
)

// A shard is a running Redis server with nothing on disk.
type shard struct {
	address string
	stop    func()
}

// chooseShards prefers real servers, and says what it chose.
func chooseShards() (kind string, start func() (shard, error)) {
	path, err := exec.LookPath("redis-server")
	if err != nil {
		return "embedded miniredis", startEmbedded
	}
	return "redis-server", func() (s shard, err error) {
		// Another process may take the free port before the server does.
		for range startAttempts {
			if s, err = startServer(path); err == nil {
				break
			}
		}
		return s, err
	}
}

func startEmbedded() (shard, error) {
	server := miniredis.NewMiniRedis()
	if err := server.StartAddr(anyPort); err != nil {
		return shard{}, err
	}
	return shard{address: server.Addr(), stop: server.Close}, nil
}

// leash is a shell script that runs its arguments until its standard input
// ends, and then stops its process group. The input ends when the demo does,
// even by SIGKILL, and this works on macOS, which has no parent-death signal.
// The shell closes its own output so that the pipe's end shows the server's.
const leash = `"$@" & exec >&- 2>&-; trap '' TERM; read -r _; kill -s TERM -- -$$; wait`

func startServer(path string) (shard, error) {
	address, err := freeAddress()
	if err != nil {
		return shard{}, err
	}
	host, port, _ := net.SplitHostPort(address)
	cmd := exec.Command("/bin/sh", "-c", leash, "sh", path, "--bind", host, "--port", port, "--save", "", "--appendonly", "no")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	input, err := cmd.StdinPipe()
	if err != nil {
		return shard{}, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return shard{}, err
	}
	cmd.Stderr = cmd.Stdout
	if err := cmd.Start(); err != nil {
		return shard{}, err
	}
	stop := func() {
		input.Close()
		_ = cmd.Wait() // the shell's status says nothing about the server
	}
	if err := awaitReady(output); err != nil {
		stop()
		return shard{}, fmt.Errorf("%s: %w", path, err)
	}
	return shard{address: address, stop: stop}, nil
}

// awaitReady takes a server's output. It goes by the log and not by the port,
// where some other server might answer.
func awaitReady(output io.ReadCloser) error {
	timeout := time.AfterFunc(startTimeout, func() { output.Close() })
	defer timeout.Stop()
	last := ""
	for lines := bufio.NewScanner(output); lines.Scan(); {
		last = lines.Text()
		if strings.Contains(strings.ToLower(last), "ready to accept connections") {
			// Reading on keeps a full pipe from stalling the server.
			go func() { _, _ = io.Copy(io.Discard, output) }()
			return nil
		}
	}
	return fmt.Errorf("did not start; its last output was %q", last)
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", anyPort)
	if err != nil {
		return "", err
	}
	defer listener.Close()
	return listener.Addr().String(), nil
}

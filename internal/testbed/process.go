package testbed

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"
)

// A Command describes a process to start.
type Command struct {
	Program string // a path, or a name for Find
	Args    []string
	Env     []string // NAME=value, over this process's environment
	Wrapper Wrapper
}

// A Wrapper is a command that changes its own process and then becomes the
// program, which therefore keeps the process id.
type Wrapper []string

// WithOpenFiles sets both the soft and the hard limit on open files.
func WithOpenFiles(limit int) Wrapper {
	return Wrapper{"/bin/sh", "-c", "ulimit -n " + strconv.Itoa(limit) + ` && exec "$@"`, "sh"}
}

// A Process is a child of this one.
type Process struct {
	t      T
	name   string
	dir    string // holds the files "stdout" and "stderr"
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start starts c in a scratch directory. It is killed when t ends.
func Start(t T, c Command) *Process {
	t.Helper()
	program, err := filepath.Abs(Find(t, c.Program))
	Check(t, err)
	argv := slices.Concat([]string(c.Wrapper), []string{program}, c.Args)
	p := &Process{t: t, name: filepath.Base(program), dir: Dir(t), exited: make(chan struct{})}
	stdout, stderr := p.create("stdout"), p.create("stderr")
	defer stdout.Close()
	defer stderr.Close()

	p.cmd = exec.Command(argv[0], argv[1:]...)
	p.cmd.Dir, p.cmd.Stdout, p.cmd.Stderr = p.dir, stdout, stderr
	// A program built with -race would otherwise linger for a second at exit.
	p.cmd.Env = slices.Concat(os.Environ(), []string{"GORACE=atexit_sleep_ms=0"}, c.Env)
	p.cmd.SysProcAttr = dieWithParent()
	Check(t, fork(p.cmd))
	go func() {
		_ = p.cmd.Wait() // Wait reports the status
		close(p.exited)
	}()
	t.Cleanup(p.Kill)
	return p
}

func (p *Process) create(name string) *os.File {
	p.t.Helper()
	file, err := os.Create(filepath.Join(p.dir, name))
	Check(p.t, err)
	return file
}

// onLastingThread runs functions on a thread that lives as long as the process.
// The kernel signals a child when the thread that forked it ends, and Go ends
// other threads when it pleases.
var onLastingThread = sync.OnceValue(func() chan<- func() {
	calls := make(chan func())
	go func() {
		runtime.LockOSThread()
		for call := range calls {
			call()
		}
	}()
	return calls
})

func fork(cmd *exec.Cmd) error {
	result := make(chan error)
	onLastingThread() <- func() { result <- cmd.Start() }
	return <-result
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Stdout returns what the process has written to standard output so far.
func (p *Process) Stdout() string { return ReadFile(filepath.Join(p.dir, "stdout")) }

// Stderr returns what the process has written to standard error so far.
func (p *Process) Stderr() string { return ReadFile(filepath.Join(p.dir, "stderr")) }

// ReadFile returns a file's text, which is empty until the file exists.
func ReadFile(path string) string {
	data, _ := os.ReadFile(path)
	return string(data)
}

// Running reports whether the process has not yet exited.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Signal sends sig to the process.
func (p *Process) Signal(sig syscall.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.t.Fatalf("sending %v to %s: %v", sig, p.name, err)
	}
}

// Pause freezes the process and returns once it has stopped. Its sockets stay
// open, and the kernel goes on accepting connections and bytes for it.
func (p *Process) Pause() {
	p.t.Helper()
	p.Signal(syscall.SIGSTOP)
	Eventually(p.t, p.name+" to stop", func() bool { return stopped(p.Pid()) })
}

// Resume undoes Pause.
func (p *Process) Resume() {
	p.t.Helper()
	p.Signal(syscall.SIGCONT)
}

// Kill ends the process as a crash would, and returns once it is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // fails only if it is gone already
	<-p.exited
}

// Wait waits for the process to exit and returns its status, or -1 if a
// signal ended it.
func (p *Process) Wait() int {
	p.t.Helper()
	return p.WaitFor(Patience)
}

// WaitFor is Wait for a process that may run longer than Patience.
func (p *Process) WaitFor(limit time.Duration) int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(limit):
		p.t.Fatalf("%s is still running after %v\n%s%s", p.name, limit, p.Stdout(), p.Stderr())
	}
	return p.cmd.ProcessState.ExitCode()
}

// Await waits until ready reports true, and fails if the process exits first.
func (p *Process) Await(what string, ready func() bool) {
	p.t.Helper()
	Eventually(p.t, what+" from "+p.name, func() bool {
		p.t.Helper()
		running := p.Running()
		if ready() {
			return true
		}
		if !running {
			p.t.Fatalf("%s ended (%v) before %s\n%s%s", p.name, p.cmd.ProcessState, what, p.Stdout(), p.Stderr())
		}
		return false
	})
}

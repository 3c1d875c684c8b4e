package testbed

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// Build compiles nuthatch into dir with the given `go build` flags and returns
// the binary's path. The working directory must be inside the module.
func Build(dir string, flags ...string) (string, error) {
	binary := filepath.Join(dir, "nuthatch")
	args := slices.Concat([]string{"build", "-o", binary}, flags, []string{"nuthatch/cmd/nuthatch"})
	if output, err := exec.Command("go", args...).CombinedOutput(); err != nil {
		return "", fmt.Errorf("building nuthatch: %w\n%s", err, output)
	}
	return binary, nil
}

// ProxyOptions describes a proxy to run.
type ProxyOptions struct {
	Binary  string // nutcracker's is found if empty
	Pools   []Pool
	Config  string // the file's text, in place of Pools
	Engine  string // nuthatch only; its default if empty
	Workers int    // nuthatch only; its default if 0
	// MinWorkers is for a test that needs clients on several workers without a load.
	MinWorkers int
	Args       []string
	Wrapper    Wrapper
}

// A Proxy is a nuthatch or nutcracker process whose files are all scratch
// files and whose stats port is a free one.
type Proxy struct {
	*Process
	ConfigFile, LogFile, PidFile string
	StatsAddr                    Addr
}

// Launch starts a proxy and does not wait for it, for starts that may fail.
func Launch(t T, o ProxyOptions) *Proxy {
	t.Helper()
	if o.Config == "" {
		o.Config = Config(o.Pools...)
	}
	p := &Proxy{ConfigFile: WriteFile(t, "pools.yml", o.Config), StatsAddr: TCP(t)}
	p.LogFile = filepath.Join(filepath.Dir(p.ConfigFile), "log")
	p.PidFile = filepath.Join(filepath.Dir(p.ConfigFile), "pid")
	args := []string{
		"-c", p.ConfigFile, "-o", p.LogFile, "-p", p.PidFile,
		"-a", p.StatsAddr.Host, "-s", strconv.Itoa(p.StatsAddr.Port),
	}
	if o.Engine != "" {
		args = append(args, "--engine", o.Engine)
	}
	if o.Workers != 0 {
		args = append(args, "--workers", strconv.Itoa(o.Workers))
	}
	if o.MinWorkers != 0 {
		args = append(args, "--min-workers", strconv.Itoa(o.MinWorkers))
	}
	p.Process = Start(t, Command{Program: o.Binary, Args: append(args, o.Args...), Wrapper: o.Wrapper})
	return p
}

// StartNuthatch starts nuthatch and waits until it serves. A panic or a race
// report fails t, and a failed t shows the log.
func StartNuthatch(t T, o ProxyOptions) *Proxy {
	t.Helper()
	p := Launch(t, o)
	t.Cleanup(p.Inspect)
	p.AwaitLog("msg=started")
	return p
}

// StartNutcracker starts twemproxy and waits until it serves.
func StartNutcracker(t T, o ProxyOptions) *Proxy {
	t.Helper()
	if o.Binary == "" {
		o.Binary = "nutcracker"
	}
	p := Launch(t, o)
	for _, pool := range o.Pools {
		p.Await("a listener for "+pool.Name, pool.Listen.Accepts)
	}
	return p
}

// TryEngine returns why nuthatch cannot start on an engine here, or nil.
func TryEngine(binary, engine string) error {
	return Run(func(t T) {
		pool := Pool{Name: "trial", Listen: TCP(t), Servers: ServerLines(TCP(t))}
		StartNuthatch(t, ProxyOptions{Binary: binary, Engine: engine, Workers: 1, Pools: []Pool{pool}})
	})
}

// Log returns the log file followed by standard error.
func (p *Proxy) Log() string { return ReadFile(p.LogFile) + p.Stderr() }

// Logged returns the first log line that holds all the parts, or "".
func (p *Proxy) Logged(parts ...string) string {
	for line := range strings.Lines(p.Log()) {
		if !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(line, part) }) {
			return line
		}
	}
	return ""
}

// AwaitLog waits for a log line that holds all the parts, and returns it.
func (p *Proxy) AwaitLog(parts ...string) string {
	p.t.Helper()
	var line string
	p.Await(fmt.Sprintf("a log line with %q", parts), func() bool {
		line = p.Logged(parts...)
		return line != ""
	})
	return line
}

// Stop asks the proxy to shut down and returns its exit status.
func (p *Proxy) Stop() int {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	return p.Wait()
}

// Crashed reports whether output holds a Go program's panic or race report.
func Crashed(output string) bool {
	return slices.ContainsFunc([]string{"WARNING: DATA RACE", "panic: ", "fatal error: "},
		func(mark string) bool { return strings.Contains(output, mark) })
}

// Inspect kills the proxy, and fails if its log holds a panic or a race report.
// If the test has failed, it shows the end of the log.
func (p *Proxy) Inspect() {
	const shownBytes = 8 << 10
	p.Kill()
	log := p.Log()
	if Crashed(log) {
		p.t.Errorf("%s crashed or raced:\n%s", p.name, log)
	} else if p.t.Failed() {
		p.t.Logf("%s's log ends:\n%s", p.name, log[max(0, len(log)-shownBytes):])
	}
}

package topology

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"nuthatch/internal/config"
)

const (
	ms      = time.Millisecond
	refused = "Connection refused"
)

// A logBuffer collects log lines from any goroutine.
type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(line)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (b *logBuffer) expect(t *testing.T, text string, times int) {
	t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if got := strings.Count(b.text.String(), text); got != times {
		t.Errorf("%q was logged %d times, want %d:\n%s", text, got, times, &b.text)
	}
}

// parsePool configures servers named a, b and so on, with settings in YAML's
// flow style. An empty address skips a name.
func parsePool(t testing.TB, settings string, addresses ...string) *config.Pool {
	t.Helper()
	var lines []string
	for i, address := range addresses {
		if address != "" {
			lines = append(lines, fmt.Sprintf("'%s:1 %c'", address, 'a'+i))
		}
	}
	file := fmt.Sprintf("p: {listen: 127.0.0.1:1, servers: [%s], %s}", strings.Join(lines, ","), settings)
	cfg, err := config.Parse("test", []byte(file))
	if err != nil {
		t.Fatal(err)
	}
	return cfg.Pools[0]
}

func newPool(t testing.TB, settings string, addresses ...string) (*Pool, *logBuffer) {
	t.Helper()
	log := &logBuffer{}
	return NewPool(parsePool(t, settings, addresses...), slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))), log
}

func twoServers(t *testing.T, settings string) (*Pool, *logBuffer) {
	t.Helper()
	return newPool(t, "hash: md5, "+settings, "127.0.0.1:1", "127.0.0.1:2")
}

func owners(p *Pool) []int {
	owners := make([]int, 100)
	for i := range owners {
		owners[i] = p.Table().Placement.Locate(fmt.Append(nil, i))
	}
	return owners
}

func expectDown(t *testing.T, p *Pool, server int, want string) {
	t.Helper()
	if got := p.Table().Routes[server].Down; got != want {
		t.Fatalf("server %d has Down %q, want %q", server, got, want)
	}
}

// nextProbe returns when server 0 is to be probed.
func nextProbe(t *testing.T, p *Pool) time.Duration {
	t.Helper()
	at, wanted := p.ProbeDue(0)
	if !wanted {
		t.Fatal("no probe is wanted")
	}
	return at
}

func passProbe(p *Pool, now time.Duration) { p.ProbeSucceeded(0, p.Table().Routes[0].Addrs[0], now) }

func TestLiteralAddressesAreRoutedAtOnce(t *testing.T) {
	p, _ := newPool(t, "", "127.0.0.1:1", "[::1]:2", "::ffff:127.0.0.1:3", "/a.sock", "cache.test:4")
	for server, want := range []string{"[127.0.0.1:1]", "[[::1]:2]", "[127.0.0.1:3]", "[/a.sock]", "[]"} {
		expectAddrs(t, p, server, want)
		expectDown(t, p, server, "")
	}
	if got := p.Hosts(); !slices.Equal(got, []string{"cache.test"}) {
		t.Errorf("hosts to look up: %v", got)
	}
}

func TestOnlyFailuresInARowCount(t *testing.T) {
	p, _ := twoServers(t, "server_failure_limit: 2")
	p.Failed(0, 1, 2, refused)
	p.Answered(0)
	p.Failed(0, 3, 4, refused)
	expectDown(t, p, 0, "")
	p.Answered(1)
	p.Failed(0, 4, 5, refused)
	expectDown(t, p, 0, refused)
}

func TestOneOutageCountsOnceHoweverManyWorkersSeeIt(t *testing.T) {
	p, _ := twoServers(t, "server_failure_limit: 2")
	var workers sync.WaitGroup
	for i := range time.Duration(8) {
		workers.Go(func() { p.Failed(0, 10+i, 100+i, refused) })
	}
	workers.Wait()
	expectDown(t, p, 0, "")
	p.Failed(0, 200, 201, refused)
	expectDown(t, p, 0, refused)
}

func TestEjectedServerReturnsOnlyAfterAProbe(t *testing.T) {
	p, log := twoServers(t, "auto_eject_hosts: true, server_failure_limit: 2, server_retry_timeout: 30s")
	before, first := owners(p), p.Table()
	p.Failed(0, 0, 1*ms, refused)
	p.Failed(0, 1*ms, 2*ms, refused)
	if !slices.Contains(before, 0) || slices.Contains(owners(p), 0) || first.Routes[0].Down != "" {
		t.Fatalf("owners were %v and are %v; the old table has %+v", before, owners(p), first.Routes)
	}

	ejected := p.Table()
	p.Failed(0, time.Second, time.Second, "Connection timed out")
	p.Answered(0)
	if at := nextProbe(t, p); at != 30*time.Second+2*ms {
		t.Errorf("first probe at %v", at)
	}
	p.ProbeFailed(0, 31*time.Second)
	if at := nextProbe(t, p); at != 32*time.Second || p.Table() != ejected {
		t.Errorf("second probe at %v; table changed: %v", at, p.Table() != ejected)
	}

	passProbe(p, 32*time.Second)
	if _, wanted := p.ProbeDue(0); wanted || !slices.Equal(owners(p), before) {
		t.Errorf("after the return, probe wanted: %v; owners %v, want %v", wanted, owners(p), before)
	}
	p.Failed(0, 33*time.Second, 33*time.Second, refused)
	expectDown(t, p, 0, "") // it takes the whole limit again
	if count, lastAt := p.Ejections(); count != 1 || !slices.Equal(lastAt, []time.Duration{2 * ms, 0}) {
		t.Errorf("%d ejections, last at %v", count, lastAt)
	}
	log.expect(t, `msg="server ejected" pool=p server=a address=127.0.0.1:1 reason="Connection refused"`, 1)
	log.expect(t, `msg="server up"`, 1)
	log.expect(t, "\n", 2)
}

func TestLastServerIsEjectedToo(t *testing.T) {
	p, _ := twoServers(t, "auto_eject_hosts: true, server_failure_limit: 1")
	p.Failed(0, 0, 1, refused)
	p.Failed(1, 0, 1, refused)
	if got := slices.Max(owners(p)); got != -1 {
		t.Errorf("a key went to server %d", got)
	}
}

func TestFlappingServerWaitsLongerEachTime(t *testing.T) {
	for retry, want := range map[string]string{
		"1s":  "[1s 2s 4s 8s 16s 16s 16s 1s]",
		"0":   "[0s 100ms 200ms 400ms 800ms 1.6s 1.6s 0s]",
		"2m":  "[2m0s 4m0s 5m0s 5m0s 5m0s 5m0s 5m0s 2m0s]",
		"10m": "[10m0s 10m0s 10m0s 10m0s 10m0s 10m0s 10m0s 10m0s]",
	} {
		p, _ := twoServers(t, "auto_eject_hosts: true, server_failure_limit: 1, server_retry_timeout: "+retry)
		var now time.Duration
		var waits []time.Duration
		for _, upSeconds := range []time.Duration{1, 1, 1, 59, 1, 1, 1, 60} {
			now += upSeconds * time.Second
			p.Failed(0, now, now, refused)
			waits = append(waits, nextProbe(t, p)-now)
			now = nextProbe(t, p)
			passProbe(p, now)
		}
		if got := fmt.Sprint(waits); got != want {
			t.Errorf("server_retry_timeout %s: waits %s, want %s", retry, got, want)
		}
	}
}

func TestDownServerKeepsItsKeysAndIsProbedOften(t *testing.T) {
	p, log := twoServers(t, "server_failure_limit: 1")
	before := owners(p)
	var now time.Duration
	for range 2 { // the back-off starts afresh with each outage
		p.Failed(0, now, now, refused)
		expectDown(t, p, 0, refused)
		expectDown(t, p, 1, "")
		if !slices.Equal(owners(p), before) {
			t.Error("keys moved")
		}
		var gaps []time.Duration
		for range 7 {
			gaps = append(gaps, nextProbe(t, p)-now)
			now = nextProbe(t, p)
			p.ProbeFailed(0, now)
		}
		if got, want := fmt.Sprint(gaps), "[25ms 50ms 100ms 200ms 400ms 500ms 500ms]"; got != want {
			t.Errorf("probe gaps %s, want %s", got, want)
		}
		passProbe(p, now)
		expectDown(t, p, 0, "")
	}
	if count, _ := p.Ejections(); count != 0 {
		t.Errorf("%d ejections", count)
	}
	log.expect(t, `msg="server down"`, 2)
	log.expect(t, `msg="server up"`, 2)
}

package test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

const adminToken = "token-of-the-admin-port"

// An adminProxy is a proxy with an admin port that wants adminToken.
type adminProxy struct {
	proxy
	admin testbed.Addr
}

func (t variant) startWithAdmin(o testbed.ProxyOptions) adminProxy {
	t.Helper()
	addr := testbed.TCP(t)
	o.Args = append(o.Args, "--admin-addr", addr.String(), "--admin-token-file", testbed.WriteFile(t, "token", adminToken+"\n"))
	return adminProxy{t.startWith(o), addr}
}

func (p adminProxy) request(path, token string) (status int, body string) {
	p.t.Helper()
	r, err := http.NewRequest(http.MethodGet, "http://"+p.admin.String()+path, nil)
	testbed.Check(p.t, err)
	r.Header.Set("Authorization", "Bearer "+token)
	r.Close = true
	response, err := (&http.Client{Timeout: testbed.Patience}).Do(r)
	testbed.Check(p.t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	testbed.Check(p.t, err)
	return response.StatusCode, string(data)
}

func (p adminProxy) page(path string) string {
	p.t.Helper()
	status, body := p.request(path, adminToken)
	if status != http.StatusOK {
		p.t.Fatalf("%s: %d %s", path, status, body)
	}
	return body
}

// awaitMetrics waits for a scrape with all these samples, which omit "nuthatch_".
func (p adminProxy) awaitMetrics(samples ...string) {
	p.t.Helper()
	for _, sample := range samples {
		p.Await("the sample "+sample, func() bool { return strings.Contains(p.page("/metrics"), "\nnuthatch_"+sample+"\n") })
	}
}

func (t variant) promtool(input string, args ...string) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), testbed.Find(t, "promtool"), args...)
	cmd.Stdin = strings.NewReader(input)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %s: %v\n%s", args, err, output)
	}
}

func TestAdminMetricsFollowTraffic(tt *testing.T) {
	t := byDefault(tt)
	t.workers = 2
	servers := t.redisServers(2)
	p := t.startWithAdmin(t.options(t.redisPool(testbed.Addrs(servers), "max_clients: 9")))
	keys, clients := keysByShard("k", 2), p.dialEachWorker()
	for i, c := range clients {
		c.Want(testbed.OK, "SET", keys[0], "v")
		c.Do("MGET", keys[0], keys[1])
		c.Do("LPOP", keys[0])
		c.Do("made-up-" + strconv.Itoa(i))
	}
	p.awaitMetrics(
		`requests_total{command="set",pool="pool"} 4`, `requests_total{command="mget",pool="pool"} 4`,
		`key_hits_total{pool="pool"} 4`, `key_misses_total{pool="pool"} 4`,
		`errors_total{pool="pool",reason="server"} 4`, `errors_total{pool="pool",reason="rejected"} 4`,
		`server_requests_total{pool="pool",server="s0"} 12`, `server_request_duration_seconds_count{pool="pool",server="s1"} 4`,
		`client_connections{pool="pool"} 4`, `pool_servers_up{pool="pool"} 2`, `workers 2`, `ready 1`,
	)

	servers[1].Kill()
	p.Await("s1 to be marked down", func() bool {
		clients[0].Do("GET", keys[1])
		return strings.Contains(p.page("/metrics"), `nuthatch_server_up{pool="pool",server="s1"} 0`)
	})
	p.awaitMetrics(`server_up{pool="pool",server="s0"} 1`, `pool_servers_up{pool="pool"} 1`, `ready 1`)

	metrics := p.page("/metrics")
	t.wantEqual("a made-up command is a label", strings.Contains(metrics, "made-up"), false)
	t.promtool(metrics, "check", "metrics")
	checkMetricNames(t, metrics)
}

func TestAdminCountsMemcachedRequests(tt *testing.T) {
	t := byDefault(tt)
	p := t.startWithAdmin(t.options(t.memcachedPool(testbed.Addrs(t.memcachedServers(2)))))
	c := p.dial()
	c.Exchange(testbed.Set("a", "v"), "STORED\r\n")
	c.Exchange("get a b c\r\n", testbed.Hit("a", "v")+"END\r\n")
	t.wantContains(p.page("/metrics"), `_requests_total{command="set",pool="pool"} 1`, `_requests_total{command="get",pool="pool"} 1`,
		`_key_hits_total{pool="pool"} 1`, `_key_misses_total{pool="pool"} 2`)
}

func TestAdminShowsWhatAClusterSays(tt *testing.T) {
	t := byDefault(tt)
	cluster := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 3, Replicas: 1, NodeTimeout: testbed.Patience})
	p := t.startWithAdmin(t.options(testbed.Pool{
		Name: poolName, Listen: testbed.TCP(t), Redis: true,
		Servers: testbed.ServerLines(cluster.Nodes[0].Addr), Settings: []string{"cluster: true", "read_from: prefer_replica"},
	}))
	p.awaitMetrics(`pool_info{mode="cluster",pool="pool",protocol="redis"} 1`, `pool_servers_up{pool="pool"} 6`, "ready 1")
	p.Await("three replicas", func() bool { return strings.Count(p.page("/metrics"), `role="replica"`) == 3 })
	t.wantEqual("servers with a third of the slots", strings.Count(p.page("/api/status"), `"fair":0.33`), 3)
	t.wantContains(p.page("/api/where?pool=pool&key=k"), fmt.Sprintf(`"server":"%s"`, cluster.Owner(cluster.Slot("k")).Addr))
}

// checkMetricNames wants every name in the rules, the Grafana dashboard and the
// docs to be in metrics, and every metric to be in the docs.
func checkMetricNames(t variant, metrics string) {
	const docs = "../docs/monitoring.md"
	for _, file := range []string{"../monitoring/alerts.yml", "../monitoring/grafana.json", docs} {
		names := regexp.MustCompile(`\bnuthatch_[a-z_]*[a-z]\b`).FindAllString(testbed.ReadFile(file), -1)
		t.wantEqual(file+" names metrics", len(names) > 0, true)
		for _, name := range names {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `[ {]`).MatchString(metrics) {
				t.Errorf("%s names %s, which is not served", file, name)
			}
		}
	}
	for _, served := range regexp.MustCompile(`# TYPE (nuthatch_\w+) (\w+)`).FindAllStringSubmatch(metrics, -1) {
		if row := fmt.Sprintf("| `%s` | %s |", served[1], served[2]); !strings.Contains(testbed.ReadFile(docs), row) {
			t.Errorf("%s lacks the row %s", docs, row)
		}
	}
}

func TestAdminRulesAndGrafanaQueries(tt *testing.T) {
	t := byDefault(tt)
	t.promtool("", "check", "rules", "../monitoring/alerts.yml")
	t.promtool("", "test", "rules", "../monitoring/alerts_test.yml")

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	testbed.Check(t, json.Unmarshal([]byte(testbed.ReadFile("../monitoring/grafana.json")), &dashboard))
	t.wantEqual("there are panels", len(dashboard.Panels) > 0, true)
	rules := "groups:\n- name: panels\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: panel%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	t.promtool("", "check", "rules", testbed.WriteFile(t, "panels.yml", rules))
}

func TestAdminShowsNoSecretValueOrHiddenKey(tt *testing.T) {
	const password, key, value = "backend-password", "private-key", "private-value"
	t := byDefault(tt)
	server := testbed.StartRedis(t, testbed.ServerOptions{Password: password})
	o := t.options(t.redisPool([]testbed.Addr{server.Addr}, "redis_auth: "+password, "key_names: false", "slowlog_threshold: 1ms"))
	o.Args = []string{"--admin-pprof", "-v", "11"}
	p := t.startWithAdmin(o)
	c := p.dial()
	c.Want(testbed.OK, "AUTH", password)
	server.Do("CLIENT", "PAUSE", "50")
	c.Want(testbed.OK, "SET", key, strings.Repeat(value, 1000))

	t.wantContains(p.page("/api/status"), `"hot":[{"key":{"text":"#`, `"big":[{"key":{"text":"#`)
	shown := p.Log()
	for _, path := range []string{"/", "/metrics", "/api/status", "/api/where?pool=pool&key=k", "/debug/pprof/", "/debug/pprof/goroutine?debug=2", "/debug/pprof/heap?debug=1"} {
		shown += p.page(path)
		status, _ := p.request(path, password)
		t.wantEqual(path+" with another token", status, http.StatusUnauthorized)
	}
	for _, secret := range []string{password, key, value, adminToken} {
		t.wantEqual(secret+" is shown", strings.Contains(shown, secret), false)
	}
}

func TestAdminIsUnreadyButAliveWhileDraining(tt *testing.T) {
	t := byDefault(tt)
	mock := testbed.StartMock(t)
	o := t.options(t.redisPool([]testbed.Addr{mock.Addr}))
	o.Args = []string{"--drain-timeout", testbed.Patience.String()}
	p := t.startWithAdmin(o)
	answer := func(path string) string { return fmt.Sprint(p.request(path, "")) }
	t.wantEqual("/readyz", answer("/readyz"), "200ok\n")

	c := p.dial()
	c.Send(get("k"))
	backend := mock.Expect(get("k"))
	p.awaitMetrics(`server_queued_requests{pool="pool",server="s0",state="sent"} 1`)
	p.Signal(syscall.SIGTERM)
	p.Await("unreadiness", func() bool { return answer("/readyz") == "503draining\n" })
	t.wantEqual("/healthz", answer("/healthz"), "200ok\n")
	p.awaitMetrics("ready 0")

	backend.Send(testbed.Bulk("v"))
	c.Expect(testbed.Bulk("v"))
	t.wantEqual("exit status", p.Wait(), 0)
}

func TestAdminFollowsReloads(tt *testing.T) {
	t := byDefault(tt)
	pool := t.idlePool()
	p := t.startWithAdmin(t.options(pool))
	reload := func(text string) {
		testbed.Check(t, os.WriteFile(p.ConfigFile, []byte(text), 0o600))
		p.Signal(syscall.SIGUSR1)
	}
	reload("nonsense")
	p.awaitMetrics(`config_reloads_total{result="failure"} 1`, "config_last_reload_successful 0")
	t.wantContains(p.page("/api/status"), "The last reload")

	server := testbed.StartMock(t).Addr
	added := t.redisPool([]testbed.Addr{server})
	added.Name, pool.Servers = "added", []string{server.Config() + ":1 heir"}
	reload(testbed.Config(pool, added))
	p.awaitMetrics(`config_reloads_total{result="success"} 1`, "config_last_reload_successful 1",
		`server_up{pool="pool",server="heir"} 1`, `pool_servers_up{pool="added"} 1`)
	t.wantEqual("the removed server is listed", strings.Contains(p.page("/metrics"), `pool="pool",server="s0"`), false)
	t.wantContains(p.page("/api/where?pool=pool&key=k"), `"server":"heir"`)
}

func TestAdminBadTokenFailsTheStart(tt *testing.T) {
	t := byDefault(tt)
	o := t.options(t.idlePool())
	o.Args = []string{"--admin-addr", testbed.TCP(t).String(), "--admin-token-file", testbed.WriteFile(t, "token", "short")}
	p := testbed.Launch(t, o)
	t.wantEqual("exit status", p.Wait(), 1)
	t.wantContains(p.Stderr(), "admin port", "16 to 1024")
}

func TestAdminJSONLogOfAFlappingServerIsBounded(tt *testing.T) {
	const flaps = 25
	t := byDefault(tt)
	mock := testbed.StartMock(t)
	mock.Serve(func(c *testbed.Conn) { // it passes every probe and fails every request
		if request, _ := testbed.ReadValue(c.Within(testbed.Patience)); strings.Contains(fmt.Sprint(request), "PING") {
			_ = c.Write(testbed.Pong)
		}
		c.Close()
	})
	pool := t.redisPool([]testbed.Addr{mock.Addr}, "server_failure_limit: 1")
	o := t.options(pool)
	o.Args = []string{"--log-format", "json"}
	p := testbed.Launch(t, o)
	p.AwaitLog(`"msg":"started"`)
	c := testbed.Dial(t, pool.Listen)
	p.Await("the server to flap", func() bool {
		c.Do("GET", "k")
		return mock.Accepted() > 2*flaps // a request's connection and a probe's
	})
	t.wantEqual("exit status", p.Stop(), 0)

	written, suppressed := 0, 0
	for text := range strings.Lines(p.Log()) {
		var line struct {
			Msg, Message string
			Suppressed   int
		}
		testbed.Check(t, json.Unmarshal([]byte(text), &line))
		if line.Msg == "server down" {
			written++
		} else if line.Message == "server down" {
			suppressed += line.Suppressed
		}
	}
	if suppressed == 0 || written+suppressed < flaps/2 {
		t.Errorf("%d lines written and %d suppressed:\n%s", written, suppressed, p.Log())
	}
}

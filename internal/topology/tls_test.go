package topology

import (
	"strings"
	"testing"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/testbed"
)

func tlsSettings(secure *testbed.TLS) string { return strings.Join(secure.PoolKeys(), ", ") }

// mutualTLS has a certificate for the given names, or for loopback.
func mutualTLS(t *testing.T, names ...string) *testbed.TLS {
	ca := testbed.NewCA(t)
	return &testbed.TLS{CA: ca, Cert: ca.Issue(testbed.CertOptions{Names: names}), Mutual: true}
}

func awaitVersion(t *testing.T, p *Pool) {
	t.Helper()
	testbed.Eventually(t, "a server's version", func() bool {
		p.WantFacts(false)
		return p.Facts() != nil && p.Facts().Version != ""
	})
}

func TestServerTLSNamesEachHost(t *testing.T) {
	for settings, want := range map[string]string{
		"server_tls: false":                     "- - - ",
		"server_tls: true":                      "::1 cache.test - ",
		"server_tls: true, server_tls_name: db": "db db - ",
	} {
		p, _ := newPool(t, settings, "[::1]:1", "cache.test:2", "/s")
		got := ""
		for server := range p.Table().Routes {
			if secure := p.Table().ServerTLS(server); secure != nil {
				got += secure.ServerName + " "
			} else {
				got += "- "
			}
		}
		first := p.Table().ServerTLS(0)
		if p.Resolved("cache.test", ips("127.0.0.1"), 1); got != want || p.Table().ServerTLS(0) != first {
			t.Errorf("%s: names %q, want %q, and the same settings in the next table", settings, got, want)
		}
	}
}

func TestProbesVerifyCertificates(t *testing.T) {
	secure := mutualTLS(t)
	o := testbed.ServerOptions{TLS: secure}
	for protocol, server := range map[string]*testbed.Server{"redis: true,": testbed.StartRedis(t, o), "redis: false,": testbed.StartMemcached(t, o)} {
		for settings, alive := range map[string]bool{
			tlsSettings(secure): true,
			tlsSettings(secure) + ", server_tls_name: other":                                 false,
			tlsSettings(&testbed.TLS{CA: secure.CA}):                                         false,
			tlsSettings(&testbed.TLS{CA: testbed.NewCA(t), Cert: secure.Cert, Mutual: true}): false,
		} {
			p, _ := newPool(t, protocol+" "+settings, server.Addr.String())
			table := p.Table()
			if err := probe(t.Context(), table.Config, table.Routes[0].Addrs[0], table.ServerTLS(0), anyRole); (err == nil) != alive {
				t.Errorf("%s%s: got %v", protocol, settings, err)
			}
		}
	}
}

func TestFactsUseTLSAndTheACLUser(t *testing.T) {
	secure := mutualTLS(t)
	server := testbed.StartRedis(t, testbed.ServerOptions{TLS: secure, Password: "other"})
	server.Do("ACL", "SETUSER", "proxy", "on", ">hunter2", "+@all")
	p, _ := watchedPool(t, "redis_user: proxy, redis_auth: hunter2, "+tlsSettings(secure), server.Addr.String())
	awaitVersion(t, p)
}

func TestClusterOverTLSIsVerifiedByHostName(t *testing.T) {
	secure := mutualTLS(t, "node.test")
	c := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 2, TLS: secure, Password: "other", Args: []string{
		"--cluster-announce-hostname", "node.test", "--user", "proxy", "on", ">hunter2", "+@all",
	}})
	seed := c.Nodes[0].Addr
	seed.Host = "node.test"
	p, _ := watchedPool(t, "cluster: true, redis_user: proxy, redis_auth: hunter2, "+tlsSettings(secure), seed.String())
	awaitOwner(t, p, 16383, c.Nodes[1])
	awaitVersion(t, p)
	w := &watch{pool: p}
	if len(w.busNodes()) != 2 {
		t.Fatalf("bus nodes: %v", w.busNodes())
	}
	for _, node := range w.busNodes() {
		link := clusterbus.Link{Node: node, Timeout: testbed.Patience, Dial: w.dialBus}
		if _, err := link.Ping(t.Context()); err != nil {
			t.Errorf("bus of %s: %v", node.Addr, err)
		}
		link.Close()
	}
}

func TestSentinelsFollowAReloadedAuthority(t *testing.T) {
	secure := mutualTLS(t)
	group := testbed.StartTLSGroup(t, "a", 1, "", secure)
	sentinels := testbed.StartSentinels(t, testbed.SentinelOptions{TLS: secure}, group)
	settings, hint := "read_from: replica, sentinels: ['"+sentinels.Nodes[0].Addr.String()+"'], ", testbed.TCP(t).String()
	p, log := watchedPool(t, settings+tlsSettings(mutualTLS(t)), hint)
	awaitLog(t, log, "unknown authority")

	p.ReconfigureAt(parsePool(t, "redis: true, "+settings+tlsSettings(secure), hint), nil, Now())
	testbed.Eventually(t, "the master", func() bool { return isAt(p.Table(), 0, group.Servers[0]) })
	awaitReaders(t, p, group.Servers[1])
}

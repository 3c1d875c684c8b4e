package testbed

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"
)

// A Group is a master and its replicas, under the name by which sentinels know them.
type Group struct {
	Name    string
	Servers []*Server // the first master, then its replicas
}

// StartGroup starts a master and replicas, and waits until they are in sync.
// password may be empty.
func StartGroup(t T, name string, replicas int, password string) *Group {
	t.Helper()
	return StartTLSGroup(t, name, replicas, password, nil)
}

// StartTLSGroup is StartGroup with TLS. Its sentinels need the same in their options.
func StartTLSGroup(t T, name string, replicas int, password string, secure *TLS) *Group {
	t.Helper()
	master := StartRedis(t, ServerOptions{Password: password, Args: replicationArgs(password), TLS: secure})
	g := &Group{Name: name, Servers: []*Server{master}}
	for range replicas {
		args := append(replicationArgs(password), "--replicaof", master.Addr.Host, strconv.Itoa(master.Addr.Port))
		g.Servers = append(g.Servers, StartRedis(t, ServerOptions{Password: password, Args: args, TLS: secure}))
	}
	for _, replica := range g.Servers[1:] {
		replica.AwaitSync()
	}
	return g
}

// Sentinels is a set of real sentinels that watch the same groups.
type Sentinels struct {
	Nodes []*Server // each keeps its state across Restart

	t T
}

// SentinelOptions adjusts sentinels. The zero value is one with no password.
type SentinelOptions struct {
	Count     int           // a majority of them is the quorum
	Password  string        // their own
	DownAfter time.Duration // a second if zero
	TLS       *TLS
}

// StartSentinels waits until each sentinel knows the others and every replica.
func StartSentinels(t T, o SentinelOptions, groups ...*Group) *Sentinels {
	t.Helper()
	o.Count, o.DownAfter = max(o.Count, 1), cmp.Or(o.DownAfter, time.Second)
	s := &Sentinels{t: t}
	for range o.Count {
		addr := TCP(t)
		path := WriteFile(t, "sentinel.conf", sentinelConfig(addr, o, groups))
		command := Command{Program: "redis-server", Args: append([]string{path, "--sentinel"}, o.TLS.redisArgs(addr)...)}
		node := &Server{Addr: addr, command: command, password: o.Password, ping: Request("PING"), tls: o.TLS}
		node.start(t)
		s.Nodes = append(s.Nodes, node)
	}
	for _, node := range s.Nodes {
		for _, g := range groups {
			Eventually(t, "a sentinel to find its peers and the replicas", func() bool {
				return len(node.must("SENTINEL", "sentinels", g.Name).Items) == o.Count-1 &&
					strings.Count(node.Do("SENTINEL", "replicas", g.Name), Bulk("master-link-status")+Bulk("ok")) == len(g.Servers)-1
			})
		}
	}
	return s
}

func sentinelConfig(addr Addr, o SentinelOptions, groups []*Group) string {
	var text strings.Builder
	fmt.Fprintf(&text, "bind %s\nport %d\n", addr.Host, addr.Port)
	if o.Password != "" {
		fmt.Fprintf(&text, "requirepass %q\n", o.Password)
	}
	for _, g := range groups {
		master := g.Servers[0]
		fmt.Fprintf(&text, "sentinel monitor %s %s %d %d\n", g.Name, master.Addr.Host, master.Addr.Port, o.Count/2+1)
		fmt.Fprintf(&text, "sentinel down-after-milliseconds %s %d\n", g.Name, o.DownAfter.Milliseconds())
		// An election that is split is tried again after twice this time.
		fmt.Fprintf(&text, "sentinel failover-timeout %s 3000\n", g.Name)
		if master.password != "" {
			fmt.Fprintf(&text, "sentinel auth-pass %s %q\n", g.Name, master.password)
		}
	}
	return text.String()
}

// first returns a sentinel that has not been killed.
func (s *Sentinels) first() *Server {
	s.t.Helper()
	for _, node := range s.Nodes {
		if node.Running() {
			return node
		}
	}
	s.t.Fatalf("no sentinel is running")
	return nil
}

// Master returns the master of g according to the first running sentinel.
func (s *Sentinels) Master(g *Group) *Server {
	s.t.Helper()
	port := s.first().must("SENTINEL", "get-master-addr-by-name", g.Name).Items[1].Text
	for _, server := range g.Servers {
		if strconv.Itoa(server.Addr.Port) == port {
			return server
		}
	}
	s.t.Fatalf("the master of %s is on port %s, which is none of its servers", g.Name, port)
	return nil
}

// Failover has the first running sentinel replace g's master, and returns the
// new one as soon as that sentinel names it. The old one is then still taking
// writes. For a crash, Kill the master and call AwaitNewMaster.
func (s *Sentinels) Failover(g *Group) *Server {
	s.t.Helper()
	old := s.Master(g)
	Eventually(s.t, "a sentinel to begin a failover", func() bool { return s.first().Do("SENTINEL", "failover", g.Name) == OK })
	return s.AwaitNewMaster(g, old)
}

// AwaitNewMaster waits until the first running sentinel names a master other than old.
func (s *Sentinels) AwaitNewMaster(g *Group, old *Server) *Server {
	s.t.Helper()
	Eventually(s.t, "a new master", func() bool { return s.Master(g) != old })
	return s.Master(g)
}

package redis

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"slices"
	"strconv"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
)

// A report is the text of one INFO reply in the making.
type report struct {
	*protocol
	facts *topology.Facts
	text  []byte
}

var infoSections = []struct {
	title string
	write func(*report)
}{
	{"Server", (*report).server},
	{"Clients", (*report).clients},
	{"Memory", (*report).memory},
	{"Persistence", (*report).persistence},
	{"Stats", (*report).stats},
	{"Replication", (*report).replication},
	{"Proxy", (*report).proxy},
	{"Cluster", func(r *report) { r.field("cluster_enabled", 0) }},
	{"Keyspace", (*report).keyspace},
}

// info describes the pool as one server. A shard that does not answer is left
// out of the totals, since clients take a failed INFO for a server that is not ready.
func (s *session) info(_ *command.Command, req *resp.Request) {
	if !s.client.AwaitReplies() {
		return
	}
	facts, ok := s.freshFacts(false)
	if !ok {
		return
	}
	r := report{protocol: s.protocol, facts: facts}
	for _, section := range infoSections {
		// The keyspace counts keys beyond a user's prefixes, as DBSIZE would.
		if !asksFor(req, strings.ToLower(section.title)) || (section.title == "Keyspace" && s.prefixes() != nil) {
			continue
		}
		if len(r.text) > 0 {
			r.text = append(r.text, "\r\n"...)
		}
		r.text = fmt.Appendf(r.text, "# %s\r\n", section.title)
		section.write(&r)
	}
	s.replyText(r.text)
}

func asksFor(req *resp.Request, section string) bool {
	for i := 1; i < req.Len(); i++ {
		for _, name := range []string{section, "default", "all", "everything"} {
			if command.IsWord(req.Arg(i), name) {
				return true
			}
		}
	}
	return req.Len() == 1
}

var lineBreaks = strings.NewReplacer("\r", " ", "\n", " ")

func (r *report) field(name string, value any) {
	r.text = fmt.Appendf(r.text, "%s:%s\r\n", name, lineBreaks.Replace(fmt.Sprint(value)))
}

func number(text string) int64 {
	n, _ := strconv.ParseInt(text, 10, 64) // 0 for a field that a server lacks
	return n
}

func (r *report) sum(name string) (sum int64) {
	for _, shard := range r.facts.Info {
		sum += number(shard[name])
	}
	return sum
}

func (r *report) sums(names ...string) {
	for _, name := range names {
		r.field(name, r.sum(name))
	}
}

func (r *report) server() {
	uptime := int64(r.pool.Now().Seconds())
	r.field("redis_version", versionOf(r.facts))
	if valkey := r.facts.Valkey; valkey.Version != "" {
		r.field("server_name", "valkey")
		r.field("valkey_version", valkey.Version)
		if !valkey.AsRedis {
			r.field("server_mode", "standalone")
		}
	}
	r.field("redis_mode", "standalone")
	r.field("arch_bits", strconv.IntSize)
	r.field("process_id", os.Getpid())
	address := r.config.Listen.Address
	r.field("tcp_port", number(address[strings.LastIndexByte(address, ':')+1:]))
	r.field("uptime_in_seconds", uptime)
	r.field("uptime_in_days", uptime/(24*60*60))
}

func (r *report) clients() {
	r.field("connected_clients", r.pool.Clients())
	r.sums("blocked_clients")
}

func (r *report) memory() {
	for _, name := range []string{"used_memory", "used_memory_rss", "used_memory_peak", "maxmemory"} {
		r.sums(name)
		r.field(name+"_human", humanBytes(r.sum(name)))
	}
	// Job queues check that nothing is evicted, which holds only if it does on every shard.
	policy := "noeviction"
	for _, shard := range r.facts.Info {
		if policy == "noeviction" {
			policy = cmp.Or(shard["maxmemory_policy"], policy)
		}
	}
	r.field("maxmemory_policy", policy)
}

func humanBytes(n int64) string {
	if n < 1024 {
		return fmt.Sprintf("%dB", n)
	}
	size, units := float64(n)/1024, "KMGTP"
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	return fmt.Sprintf("%.2f%c", size, units[0])
}

// persistence never says loading: clients would wait, though other shards serve.
func (r *report) persistence() {
	r.field("loading", 0)
	for _, name := range []string{"rdb_bgsave_in_progress", "aof_enabled", "aof_rewrite_in_progress"} {
		r.field(name, min(r.sum(name), 1))
	}
	r.sums("rdb_changes_since_last_save")
}

func (r *report) stats() {
	r.field("total_connections_received", r.roster.total())
	r.sums("total_commands_processed", "instantaneous_ops_per_sec", "total_net_input_bytes", "total_net_output_bytes",
		"expired_keys", "evicted_keys", "keyspace_hits", "keyspace_misses", "total_error_replies")
	r.field("pubsub_channels", len(r.census.names(channels, nil)))
	r.field("pubsub_patterns", len(r.census.names(patterns, nil)))
}

func (r *report) replication() {
	r.field("role", "master")
	r.field("connected_slaves", 0)
}

func (r *report) proxy() {
	r.field("proxy_name", "nuthatch")
	r.field("proxy_pool", r.config.Name)
	r.field("proxy_shards", len(r.pool.Table().Shards))
	r.field("proxy_shards_answering", len(r.facts.Info))
	r.field("proxy_buffered_bytes", r.pool.Budget().Used())
	r.field("proxy_max_memory", r.pool.Budget().Limit())
}

func (r *report) keyspace() {
	type totals struct{ keys, expires, ttl int64 }
	databases := map[int]totals{}
	for _, shard := range r.facts.Info {
		for name, line := range shard {
			var db int
			var one totals
			if _, err := fmt.Sscanf(name+":"+line, "db%d:keys=%d,expires=%d,avg_ttl=%d", &db, &one.keys, &one.expires, &one.ttl); err == nil {
				sum := databases[db]
				databases[db] = totals{sum.keys + one.keys, sum.expires + one.expires, max(sum.ttl, one.ttl)}
			}
		}
	}
	for _, db := range slices.Sorted(maps.Keys(databases)) {
		sum := databases[db]
		r.field(fmt.Sprint("db", db), fmt.Sprintf("keys=%d,expires=%d,avg_ttl=%d", sum.keys, sum.expires, sum.ttl))
	}
}

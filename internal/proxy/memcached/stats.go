package memcached

import (
	"strconv"
	"strings"

	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

// mergeStats answers r with one report made of those that its fragments brought.
func (p *protocol) mergeStats(r *proxy.Request, q question) {
	binary, parse := r.Dialect() == binaryDialect, memcache.TextStats
	if binary {
		parse = memcache.BinaryStats
	}
	sum := statSum{report: q.report, values: map[string]string{}}
	for f := range r.Fragments() {
		if p.succeeded(f) {
			for name, value := range parse(f.PeekReply(make([]byte, f.ReplyLen()))) {
				sum.add(name, value)
			}
		}
	}
	sum.countSlabClasses()

	appendStat, end := memcache.AppendTextStat, replyEnd
	if binary {
		appendStat, end = q.echo.AppendStat, q.echo.AppendStat(nil, "", "")
	}
	for _, name := range sum.names {
		r.AppendReply(appendStat(p.line[:0], name, sum.values[name]))
	}
	r.AppendReply(end)
}

// A statSum adds up the reports of several servers.
type statSum struct {
	report memcache.Report
	names  []string // in the order of their first appearance
	values map[string]string
}

func (s *statSum) add(name, value string) {
	if old, seen := s.values[name]; seen {
		s.values[name] = s.ruleFor(name).combine(old, value)
		return
	}
	s.names, s.values[name] = append(s.names, name), value
}

// countSlabClasses makes active_slabs the number of classes that the report lists.
func (s *statSum) countSlabClasses() {
	classes := 0
	for _, name := range s.names {
		if strings.HasSuffix(name, ":chunk_size") {
			classes++
		}
	}
	s.values["active_slabs"] = strconv.Itoa(classes)
}

// A statRule says how two servers' values of one statistic become one.
type statRule uint8

const (
	total statRule = iota
	first
	least
	greatest
)

// statRules lists the numbers that are not amounts, without any slab class or page.
var statRules = map[string]statRule{
	"pid": first, "version": first, "libevent": first, "pointer_size": first, "chunk_size": first, "chunks_per_page": first,
	"bucket": first, "free_bucket": first,
	"uptime": least, "accepting_conns": least,
	"time": greatest, "hash_power_level": greatest, "hash_is_expanding": greatest,
	"slab_reassign_running": greatest, "lru_crawler_running": greatest,
	"age": greatest, "age_hot": greatest, "age_warm": greatest, "evicted_time": greatest,
	"extstore_memory_pressure": greatest, "time_since_server_cert_refresh": greatest,
}

func (s *statSum) ruleFor(name string) statRule {
	if s.report == memcache.ReportSettings && name != "maxbytes" && name != "maxconns" {
		return first
	}
	return statRules[name[strings.LastIndexByte(name, ':')+1:]]
}

// combine keeps a where either value is not a number.
func (r statRule) combine(a, b string) string {
	x, errX := strconv.ParseFloat(a, 64)
	y, errY := strconv.ParseFloat(b, 64)
	switch {
	case errX != nil || errY != nil:
		return a
	case r == total && strings.Contains(a, "."): // CPU times, which have six decimals
		return strconv.FormatFloat(x+y, 'f', 6, 64)
	case r == total:
		return addCounts(a, b)
	case r == least && y < x, r == greatest && y > x:
		return b
	default:
		return a
	}
}

// addCounts keeps all 64 bits, which a float would not.
func addCounts(a, b string) string {
	x, errX := strconv.ParseUint(a, 10, 64)
	y, errY := strconv.ParseUint(b, 10, 64)
	if errX != nil || errY != nil {
		return a
	}
	return strconv.FormatUint(x+y, 10)
}

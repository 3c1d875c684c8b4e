package memcached_test

import (
	"strings"
	"testing"

	"nuthatch/internal/proxy/proxytest"
)

func report(stats ...string) string { return "STAT " + strings.Join(stats, "\r\nSTAT ") + "\r\n" + end }

func TestStatsAreMerged(t *testing.T) {
	client, a, b := connected(t)
	for _, step := range [][4]string{
		{
			"stats",
			report("pid 5", "uptime 90", "time 7", "version 1.6.18", "rusage_user 0.750000", "get_hits 3"),
			report("pid 6", "uptime 20", "time 8", "version 1.6.21", "rusage_user 1.500001", "get_hits 4", "newer 1"),
			report("pid 5", "uptime 20", "time 8", "version 1.6.18", "rusage_user 2.250001", "get_hits 7", "newer 1"),
		},
		{
			"stats slabs",
			report("1:chunk_size 96", "1:used_chunks 2", "active_slabs 1"),
			report("1:chunk_size 96", "1:used_chunks 3", "2:chunk_size 120", "active_slabs 2"),
			report("1:chunk_size 96", "1:used_chunks 5", "active_slabs 2", "2:chunk_size 120"),
		},
		{"stats settings", report("maxbytes 5", "tcpport 1", "inter a b"), report("maxbytes 5", "tcpport 2"), report("maxbytes 10", "tcpport 1", "inter a b")},
		{
			"stats",
			report("extstore_memory_pressure 80.25", "time_since_server_cert_refresh 60"),
			report("extstore_memory_pressure 100.00", "time_since_server_cert_refresh 50"),
			report("extstore_memory_pressure 100.00", "time_since_server_cert_refresh 60"),
		},
		{
			"stats extstore",
			report("0:bytes 5", "0:bucket 1", "0:free_bucket 2"),
			report("0:bytes 6", "0:bucket 1", "0:free_bucket 2"),
			report("0:bytes 11", "0:bucket 1", "0:free_bucket 2"),
		},
		{"stats items", end, report("items:1:age 4"), report("items:1:age 4")},
		{"stats", "SERVER_ERROR out of memory writing stats\r\n", report("bytes 1"), report("bytes 1")},
		{"stats extstore", "ERROR\r\n", "ERROR\r\n", "ERROR\r\n"},
		{"stats reset", "RESET\r\n", "RESET\r\n", "RESET\r\n"},
	} {
		client.Send(step[0] + "\r\n")
		a.Expect(step[0] + "\r\n")
		b.Expect(step[0] + "\r\n")
		b.Trickle(step[2])
		a.Send(step[1])
		client.Expect(step[3])
	}
}

func TestPoolWideCommandsWithServersDown(t *testing.T) {
	p := proxytest.Memcached(t, "server_failure_limit: 1", "allow_commands: [flush_all]", "preconnect: true")
	p.Server("a").Refuse()
	client, b := p.Client(), p.Server("b").Accept()
	client.Send("stats\r\nflush_all 5\r\nflush_all noreply\r\nmn\r\n")
	b.Expect("stats\r\nflush_all 5\r\nflush_all\r\n")
	b.Send(report("bytes 1") + "OK\r\nOK\r\n")
	client.Expect(report("bytes 1") + errRefused + "MN\r\n")

	client.Send("version\r\n")
	b.Expect("version\r\n")
	b.Reset()
	client.Send("stats\r\nmn\r\n")
	client.Expect(errReset + errRefused + "MN\r\n")
}

func TestVersionOutlivesTheServerItAsked(t *testing.T) {
	client, asked, other := connected(t)
	client.Send("version\r\n")
	if asked.Take() == "" {
		asked, other = other, asked
		asked.Expect("version\r\n")
	}
	asked.Reset()
	other.Expect("version\r\n")
	other.Send("VERSION 1.6\r\n")
	client.Expect("VERSION 1.6\r\n")
}

func TestBarredCommandsReachNoServer(t *testing.T) {
	client, _, _ := connected(t, "deny_commands: [set, ms]")
	client.Send("flush_all\r\nflush_all noreply\r\n" + set("{a}", "mn") + "set {a} 0 0 1 noreply\r\nx\r\nms {a} 2 q\r\nmn\r\nmn\r\n")
	client.Expect("CLIENT_ERROR flush_all not allowed: it is not in the pool's allow_commands\r\n" +
		"CLIENT_ERROR set not allowed: it is in the pool's deny_commands\r\n" +
		"CLIENT_ERROR ms not allowed: it is in the pool's deny_commands\r\nMN\r\n")
}

func TestBinaryPoolWideCommands(t *testing.T) {
	p := proxytest.Memcached(t, "allow_commands: [flush_all]", "server_failure_limit: 1")
	client := p.Client()
	stat, flush, version := packet{opcode: opStat, opaque: 70}, packet{opcode: opFlushQ, opaque: 71, extras: 4}, packet{opcode: opVersion, opaque: 72}
	hits := func(opaque uint32, value string) string {
		return packet{opcode: opStat, opaque: opaque, key: "get_hits", value: value}.response() + stat.as(opStat, opaque).response()
	}
	client.Send(stat.request() + flush.request() + flush.request())
	a, b := p.Server("a").Accept(), p.Server("b").Accept()
	a.Expect(stat.as(opStat, 1).request() + flush.as(opFlush, 3).request() + flush.as(opFlush, 5).request())
	b.Expect(stat.as(opStat, 2).request() + flush.as(opFlush, 4).request() + flush.as(opFlush, 6).request())
	a.Trickle(hits(1, "3") + flush.as(opFlush, 3).answer(0, ""))
	b.Send(hits(2, "4") + flush.as(opFlush, 4).answer(0, "") + flush.as(opFlush, 6).answer(0, ""))
	a.Reset()
	client.Expect(hits(70, "7") + flush.answer(temporaryFailure, "Connection reset by peer"))

	client.Send(version.request())
	b.Expect(version.as(opVersion, 7).request())
	b.Send(version.as(opVersion, 7).answer(0, "1.6"))
	client.Expect(version.answer(0, "1.6"))
}

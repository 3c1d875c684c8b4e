//go:build clients

package clients

import (
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func TestRedisPy(t *testing.T)   { driveRedis(t, "redis_py.py") }
func TestNodeRedis(t *testing.T) { driveRedis(t, "node_redis.js") }
func TestIORedis(t *testing.T)   { driveRedis(t, "ioredis.js") }
func TestPHPRedis(t *testing.T)  { driveRedis(t, "phpredis.php") }

func driveRedis(t *testing.T, script string) {
	withAndWithoutPassword(t, func(p *pool) { p.drive(script) })
}

// tool returns the command line of redis-cli or redis-benchmark.
func (p *pool) tool(program string, args ...string) testbed.Command {
	flags := p.addr.RedisFlags()
	if p.password != "" {
		flags = append(flags, "-a", p.password)
	}
	return testbed.Command{Program: program, Args: append(flags, args...)}
}

// cli returns the words that redis-cli prints for args and input.
func (p *pool) cli(input string, args ...string) []string {
	p.Helper()
	command := p.tool("redis-cli", args...)
	command.Wrapper = testbed.Wrapper{"sh", "-c", `exec "$@" <"$0"`, testbed.WriteFile(p, "input", input)}
	return strings.Fields(p.run(command).Stdout())
}

func (p *pool) wantCLI(want, input string, args ...string) {
	p.Helper()
	if got := strings.Join(p.cli(input, args...), " "); !strings.HasSuffix(got, want) {
		p.Errorf("redis-cli %q with input %s printed %q, want it to end with %q", args, testbed.Brief(input), got, want)
	}
}

func TestRedisCLI(t *testing.T) {
	withAndWithoutPassword(t, func(p *pool) {
		keys := spread()
		p.wantCLI("OK", "", "SET", keys[0], "first")
		p.wantCLI("first", "", "GET", keys[0])

		var load strings.Builder
		for _, key := range keys {
			load.WriteString(testbed.Request("SET", key, key))
		}
		p.wantCLI("errors: 0, replies: 30", load.String(), "--pipe")
		p.wantCLI(strings.Join(keys, " "), "", append([]string{"MGET"}, keys...)...)
		same(p, "--scan", slices.Sorted(slices.Values(p.cli("", "--scan"))), slices.Sorted(slices.Values(keys)))
		same(p, "--scan --pattern", p.cli("", "--scan", "--pattern", "17:*"), []string{"17:spread"})

		p.wantCLI("OK QUEUED QUEUED 1 2", "MULTI\nINCR count\nINCR count\nEXEC\n")
		p.wantCLI("1 jobs work", "RPUSH jobs work\nBLPOP jobs 0\n")

		subscriber := testbed.Start(p, p.tool("redis-cli", "SUBSCRIBE", "news"))
		subscriber.Await("the subscription", func() bool { return subscriber.Stdout() == "subscribe\nnews\n1\n" })
		p.cli("", "PUBLISH", "news", "hello")
		subscriber.Await("the message", func() bool { return strings.HasSuffix(subscriber.Stdout(), "message\nnews\nhello\n") })
	})
}

func TestRedisBenchmark(t *testing.T) {
	withAndWithoutPassword(t, func(p *pool) {
		benchmark := p.run(p.tool("redis-benchmark", "-n", "200"))
		if warnings := benchmark.Stderr(); warnings != "" {
			p.Errorf("redis-benchmark complains: %s", warnings)
		}
		for _, name := range []string{"PING_INLINE", "SET", "LRANGE_600 (first 600 elements)", "MSET (10 keys)"} {
			if !strings.Contains(benchmark.Stdout(), "====== "+name+" ======") {
				p.Errorf("redis-benchmark has no result for %s", name)
			}
		}
		p.wantCLI("200", "", "GET", "counter:__rand_int__")
		// The default run has only a few key names; this one reaches every shard.
		p.run(p.tool("redis-benchmark", "-n", "200", "-t", "mset", "-r", "100000", "-P", "4"))
	})
}

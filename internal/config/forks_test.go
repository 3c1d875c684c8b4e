package config

import (
	"strings"
	"testing"
)

func TestForksGetATrueMessage(t *testing.T) {
	server := func(line string) string { return "p:\n  listen: localhost:1\n  servers:\n  - " + line + "\n" }
	for file, want := range map[string]string{
		server("h:6379:1 east 0-4095"):      "f:4: …a range of slots comes from a fork…cannot place keys",
		server("h:6379:1 app 0-419999 1"):   "f:4: …a range of slots",
		server("h:6379 east 0-4095"):        "f:4: …a range of slots",
		server("/a.sock:1 east 0-4095"):     "f:4: …a range of slots",
		server("h:6379:1 east slave"):       "f:4: …a role after the name…read_from",
		server("h:6379:1 my cache"):         "f:4: …more than one word follows the address",
		server("h:6379:1\u00A0east"):        "f:4: …no-break space",
		server("h:6379:0 east"):             "f:4: …bad weight",
		head + "  rediscluster: true\n":     "f:4: …rediscluster comes from a fork…write cluster: true",
		head + "  redis_password: x\n":      "f:4: …in redis_auth",
		head + "  tcpkeepidle: 5\n":         "f:4: …has no settings",
		head + "  dyn_seeds: [a]\n":         "f:4: …Dynomite",
		head + "  distribution: modhash\n":  `f:4: …"modhash", which comes from a fork…cannot place keys`,
		head + "  hash: murmur_64\n":        `f:4: …"murmur_64", which comes from a fork…cannot place keys`,
		head + "  redis_host: h\n":          `f:4: …unknown key "redis_host"; want one of`,
		head + "  redis_usr: h\n":           `f:4: …did you mean "redis_user"?`,
		head + "global:\n  stats_file: x\n": "f:4: the global section comes from a fork",
	} {
		checkLines(t, problems(t, file), want)
	}
}

func TestPoolsInASectionAreCheckedToo(t *testing.T) {
	checkLines(t, problems(t, `global:
  worker_processes: auto
  user: nobody
pools:
  a:
    listen: 127.0.0.1:1
    servers: [h:1]
  b:
    listen: 127.0.0.1:2
    servers: [h:0]
`), "f:1: the global section…--workers", `f:4: "pools" holds pools…unindent`, `f:10: pool "b": …bad port`)
}

func TestNoKeyIsBothOursAndAForks(t *testing.T) {
	for _, group := range forkKeys {
		for _, name := range group.names {
			if findKey(name) != nil {
				t.Errorf("%s is a key of nuthatch", name)
			}
		}
	}
}

func TestFilesThatResembleAForksStillLoad(t *testing.T) {
	cfg := parse(t, `global:
  listen: 127.0.0.1:1
  servers: [h:1:1 0-4095, /a b.sock master]
pools:
  <<: {listen: 127.0.0.1:2, servers: [h:1]}
x-section:
  inner: {listen: 127.0.0.1:3}
`)
	var got []string
	for _, pool := range cfg.Pools {
		for _, server := range pool.Servers {
			got = append(got, pool.Name+"/"+server.Name)
		}
	}
	checkLines(t, []string{strings.Join(got, " ")}, "pools/h:1 global/0-4095 global/master")
	checkLines(t, cfg.Warnings)
}

func TestAMasterAmongShardsGetsAWarning(t *testing.T) {
	const pool = "p:\n  listen: localhost:1\n  redis: true\n"
	checkLines(t, parse(t, pool+"  servers: [h:1:1 master, h:2:1]\n").Warnings, `f:4: …named "master"…get writes too`)
	checkLines(t, parse(t, pool+"  servers: [h:1:1 master]\n").Warnings)
	checkLines(t, parse(t, pool+"  servers: [h:1:1 master, h:2:1 other]\n  sentinels: [h:3]\n").Warnings)
}

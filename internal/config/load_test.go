package config

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"nuthatch/internal/placement"
)

// head is three lines, so what a test adds to it begins on line 4.
const head = "p:\n  listen: 127.0.0.1:22121\n  servers: [192.0.2.1:6379:1]\n"

func parse(t *testing.T, text string) *Config {
	t.Helper()
	cfg, err := Parse("f", []byte(text))
	if err != nil {
		t.Fatalf("%v\nin:\n%s", err, text)
	}
	return cfg
}

func problems(t *testing.T, text string) []string {
	t.Helper()
	_, err := Parse("f", []byte(text))
	if err == nil {
		t.Fatalf("no error in:\n%s", text)
	}
	return strings.Split(err.Error(), "\n")
}

// checkLines matches each line with a pattern in which "…" stands for any text.
// A pattern need not reach the end of its line.
func checkLines(t *testing.T, got []string, patterns ...string) {
	t.Helper()
	ok := len(got) == len(patterns)
	for i := 0; ok && i < len(got); i++ {
		parts := strings.Split(patterns[i], "…")
		rest, found := strings.CutPrefix(got[i], parts[0])
		for j := 1; found && j < len(parts); j++ {
			_, rest, found = strings.Cut(rest, parts[j])
		}
		ok = found
	}
	if !ok {
		t.Errorf("got:\n%s\nwant:\n%s", strings.Join(got, "\n"), strings.Join(patterns, "\n"))
	}
}

func TestValues(t *testing.T) {
	password := func(text Secret) func(*Pool) { return func(p *Pool) { p.Redis, p.RedisAuth = true, text } }
	for lines, edit := range map[string]func(*Pool){
		"redis: Yes|preconnect: ON|reuseport: TRUE|tcpkeepalive: off|auto_eject_hosts: No": func(p *Pool) {
			p.Redis, p.Preconnect, p.ReusePort = true, true, true
		},
		"hash: MD5|distribution: Modula|hash_bytes: Unsigned": func(p *Pool) {
			p.Placement = placement.Rule{Hash: placement.MD5, Distribution: placement.Modula, UnsignedBytes: true}
		},
		"cross_shard: first_key|partial_reads: true|redis_db_strict: true|max_clients: 9": func(p *Pool) {
			p.CrossShardFirstKey, p.PartialReads, p.RedisDBStrict, p.MaxClients = true, true, true, 9
		},
		"cross_shard: refuse|hash_bytes: signed": nil,
		"hash_tag: {}":                           func(p *Pool) { p.Placement.Tag = "{}" },
		"hash_tag: []":                           func(p *Pool) { p.Placement.Tag = "[]" },
		"hash_tag: §":                            func(p *Pool) { p.Placement.Tag = "§" },
		"backlog: 010":                           func(p *Pool) { p.Backlog = 10 },
		"timeout: 0":                             func(p *Pool) { p.SilenceLimit = 0 },
		"timeout: 1.5s|server_retry_timeout: 2m": func(p *Pool) { p.Timeout, p.ServerRetryTimeout = 1500*ms, 2*time.Minute },
		"server_failure_limit: 0":                func(p *Pool) { p.ServerFailureLimit = 1 },
		"redis: true|redis_auth: 0123":           password("0123"),
		"redis: true|redis_auth: null":           password("null"),
		"redis: true|redis_auth: 1e3":            password("1e3"),
		"redis: true|redis_auth: !!str No":       password("No"),
		"redis: true|redis_auth: ' a B '":        password(" a B "),
		"redis: >|  true|redis_auth: >-|  a|  b": password("a b"),
	} {
		t.Run(lines, func(t *testing.T) {
			cfg := parse(t, head+"  "+strings.ReplaceAll(lines, "|", "\n  ")+"\n")
			checkPools(t, cfg.Pools, []*Pool{pool("p", "127.0.0.1:22121", edit, plainServer)})
			checkLines(t, cfg.Warnings)
		})
	}
}

func encodeUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestEncodings(t *testing.T) {
	const text = head + "  redis: true\n  redis_auth: pä🔑\n"
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	want := pool("p", "127.0.0.1:22121", func(p *Pool) { p.Redis, p.RedisAuth = true, "pä🔑" }, plainServer)
	for name, file := range map[string]string{
		"BOM and CRLF":      "\uFEFF" + crlf,
		"CR":                strings.ReplaceAll(text, "\n", "\r"),
		"document markers":  "%YAML 1.1\n---\n" + text + "...\n---\n",
		"UTF-16LE":          encodeUTF16(crlf, binary.LittleEndian),
		"UTF-16BE":          encodeUTF16(text, binary.BigEndian),
		"UTF-16LE with BOM": encodeUTF16("\uFEFF"+crlf, binary.LittleEndian),
		"UTF-16BE with BOM": encodeUTF16("\uFEFF"+text, binary.BigEndian),
	} {
		t.Run(name, func(t *testing.T) { checkPools(t, parse(t, file).Pools, []*Pool{want}) })
	}
}

func TestSharedSettings(t *testing.T) {
	cfg := parse(t, `
x-unused: {anything: [at, all]}
password: &password secret
defaults: &defaults
  redis: true
  redis_auth: *password
  timeout: 100
  backlog: 1
.slow: &slow
  timeout: 900
  preconnect: true
a: &a
  backlog: 2
  <<: [*slow, *defaults]
  listen: 127.0.0.1:1
  servers: &servers [192.0.2.1:6379]
b:
  <<: *a
  listen: 127.0.0.1:2
x-pool:
  listen: 127.0.0.1:3
  servers: *servers
`)
	shared := func(p *Pool) {
		p.Redis, p.RedisAuth, p.Timeout, p.Backlog, p.Preconnect = true, "secret", 900*ms, 2, true
	}
	checkPools(t, cfg.Pools, []*Pool{
		pool("a", "127.0.0.1:1", shared, plainServer),
		pool("b", "127.0.0.1:2", shared, plainServer),
		pool("x-pool", "127.0.0.1:3", nil, plainServer),
	})
}

func TestAliasExpansionIsBounded(t *testing.T) {
	merges := "x-0: &m0 {redis: true}\n"
	for i := range 100 {
		merges += fmt.Sprintf("x-%d: &m%[1]d {<<: [*m%d, *m%[2]d, *m%[2]d]}\n", i+1, i)
	}
	if !parse(t, merges+head+"  <<: *m100\n").Pools[0].Redis {
		t.Error("a setting was lost in a chain of merges")
	}

	copies := "x-servers: &s [h:1:1 " + strings.Repeat("n", 1<<18) + "]\n"
	for i := range 100 {
		copies += fmt.Sprintf("p%d: {listen: h:%d, servers: *s}\n", i, i+1)
	}
	checkLines(t, problems(t, copies), "f:1: …exceeds 16MiB with its aliases expanded")
}

func TestEveryProblemIsListedInFileOrder(t *testing.T) {
	checkLines(t, problems(t, `b:
  servers:
    - h:0:1
    - h
  timeuot: 5
  distribution: katema
  redis: ture
  redis_auth: x
a:
  listen: 22121
  Hash: md5
  auto_eject: true
  timeout: soon
  backlog: 4294967297
`),
		`f:1: pool "b": listen is missing; add a line such as "listen: `,
		`f:3: pool "b": server "h:0:1": bad port; want a port from 1 to 65535`,
		`f:4: pool "b": server "h": …want host:port:weight`,
		`f:5: pool "b": unknown key "timeuot"; did you mean "timeout"?`,
		`f:6: pool "b": distribution has "katema"; want one of ketama, modula, random; did you mean "ketama"?`,
		`f:7: pool "b": redis has "ture"; want true or false; did you mean "true"?`,
		`f:9: pool "a": servers is missing`,
		`f:10: pool "a": listen has "22121"; want host:port`,
		`f:11: pool "a": unknown key "Hash"; did you mean "hash"?`,
		`f:12: pool "a": unknown key "auto_eject"; did you mean "auto_eject_hosts"?`,
		`f:13: pool "a": timeout has "soon"; want whole milliseconds`,
		`f:14: pool "a": backlog has "4294967297"; want a whole number from 0 to 2147483647`,
	)
}

func TestPoolsWithNoAddressDoNotClash(t *testing.T) {
	checkLines(t, problems(t, "a: {servers: [h:1]}\nb: {servers: [h:1]}\n"), "f:1: …listen is missing", "f:2: …listen is missing")
}

func TestProblems(t *testing.T) {
	for _, test := range []struct{ file, want string }{
		{"", "f:1: the file is empty"},
		{"---\n# nothing\n", "f:1: the file is empty"},
		{"{}", "f:1: the file defines no pool"},
		{"x-a: 1", "f:1: the file defines no pool"},
		{"- a", "f:1: the file holds a list"},
		{"p:\n", `f:1: "p" holds no value`},
		{head + "timeout: 5\n", "f:4: timeout is outside any pool"},
		{head + head, `f:4: pool "p" is already defined on line 1`},
		{head + "---\n" + head, "f:5: a second YAML document"},
		{head + "  timeout:\n", "f:4: …timeout has no value"},
		{head + "  timeout: -1\n", `f:4: …timeout has "-1"`},
		{head + "  hash: [md5]\n", "f:4: …hash has a list"},
		{head + "  hash_tag: {a}\n", "f:4: …hash_tag has a mapping"},
		{head + "  redis: true\n  redis_auth: ''\n", "f:5: …redis_auth has no value"},
		{head + "  <<: 5\n", "f:4: …<< has plain text"},
		{"p: &p\n  <<: *p\n  listen: h:1\n  servers: [h:1]\n", "f:1: …merged into itself"},
		{"p:\n  listen: h:1\n  servers: []\n", "f:3: …servers has an empty list"},
		{"p:\n  listen: h:1\n  servers: h:1:1\n", `f:3: …servers has "h:1:1"; want a list`},
		{"p:\n  listen: h:1\n  servers:\n  - h: 1\n", "f:4: …servers has a mapping"},
		{"x-d: &d {hash: no}\n" + head + "  <<: *d\nq: {<<: *d, listen: h:1, servers: [h:1]}\n", `f:1: …hash has "no"`},

		{head + "  redis: true\n hash: md5\n  backlog: 1\n", "f:5: not valid YAML: …check the indentation"},
		{head + "  timeout:5\n  redis: true\n  backlog: 1\n", `f:4: not valid YAML: …put a space after`},
		{head + "\tredis: true\n", "f:4: not valid YAML: …spaces, not tabs"},
		{"```yaml\n" + head + "```\n", "f:1: not valid YAML: …Markdown code fence"},
		{head + "```\n", "f:4: not valid YAML: …Markdown code fence"},
		{head + "  hash:\u00A0md5\n", "f:4: not valid YAML: …no-break space"},
		{"p:\n  listen:\u00A0h:1\n  redis: true\n", "f:3: not valid YAML: …no-break space (U+00A0) on the line above"},
		{head + "  hash: 'md5\n  redis: true\n", "f:4: not valid YAML: …close the quote"},
		{head + "  <<: *typo\n  redis: true\n", "f:4: not valid YAML: an alias has no anchor"},
		{head + "  # caf\xe9\n", "f:4: …save the file as UTF-8"},
		{head + "\x00", "f:4: found the control character U+0000"},
		{encodeUTF16(head, binary.LittleEndian) + "\x00\xd8", "f:4: …save the file as UTF-8"},
		{encodeUTF16(head, binary.LittleEndian) + "#", "f:4: …save the file as UTF-8"},
		{head + strings.Repeat("\n", maxFileBytes), "f:1: the file is larger than 4MiB"},
	} {
		checkLines(t, problems(t, test.file), test.want)
	}
}

func TestUnreadableFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "absent.yml")
	_, err := Load(path)
	checkLines(t, []string{fmt.Sprint(err)}, path+": cannot read the configuration file: no such file")
}

func TestErrorsNeverShowAPassword(t *testing.T) {
	for _, tail := range []string{
		"redis_auth: hunter2",
		"redis_auth: *hunter2",
		"redis_auth: &hunter2",
		"redis_auth: !hunter2",
		"redis_auth: !hunter2 x",
		"redis_auth: @hunter2",
		"redis_auth: 'hunter2",
		"redis_auth: [hunter2]",
		"redis_auth: {hunter2}",
		"redis_auth: hunter2: x",
		`redis_auth: "hunter2\q"`,
		"redis_auth:hunter2",
		"redis_auth hunter2: x",
		"redis_auht: hunter2",
		"redis_auth: x\n  redis_auth: hunter2",
		"redis_auth: &a hunter2\n  hash: *a",
		"hash: md5\n    redis_auth:hunter2",
		"hash: md5\n    redis_auth = hunter2",
		"redis: true\nredis_auth: hunter2",
		"redis: true\nq: {redis_auth:hunter2}",
		"redis: true\nq: {redis_auth: a,hunter2}",
		"redis: true\nq:\n  servers:\n  - redis://:hunter2@h:6379",
		"redis: true\nq:\n  servers:\n  - user:hunter2@h:6379:1",
	} {
		if text := strings.Join(problems(t, head+"  "+tail+"\n"), "\n"); strings.Contains(text, "hunter2") {
			t.Errorf("%q gave:\n%s", tail, text)
		}
	}
}

func TestSecretsDoNotPrint(t *testing.T) {
	p := Pool{RedisAuth: "hunter2"}
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v %q\n", p, p, p, p.RedisAuth)
	slog.New(slog.NewTextHandler(&out, nil)).Info("", "pool", p, "password", p.RedisAuth)
	if err := json.NewEncoder(&out).Encode(p); err != nil {
		t.Fatal(err)
	}
	if strings.Contains(out.String(), "hunter2") {
		t.Error(out.String())
	}
}

func TestWarnings(t *testing.T) {
	const (
		tcpPool  = head + "  redis: true\n"
		unixPool = "p:\n  listen: localhost:1\n  servers: [/a.sock:1]\n  redis: true\n"
		remedy   = "…data is in database 0…redis_db_strict: true to select database 3"
	)
	for _, test := range []struct {
		file string
		want []string
	}{
		{tcpPool + "  redis_db: 3\n  redis_auth: x\n", []string{`f:5: pool "p": redis_db: 3 is not applied…password` + remedy}},
		{unixPool + "  redis_db: 3\n", []string{`f:5: pool "p": redis_db: 3 is not applied on unix-socket` + remedy}},
		{tcpPool + "  redis_db: 3\n", nil},
		{tcpPool + "  redis_db: 0\n  redis_auth: x\n", nil},
		{unixPool + "  redis_db: 3\n  redis_auth: x\n  redis_db_strict: true\n", nil},
		{head + "  client_connections: 5\n", []string{"f:4: …limits nothing…max_clients"}},
		{head + "  client_connections: 0\n", nil},
		{head + "  server_connections: 5000\n", []string{"f:4: …lowered to the limit of 1024"}},
		{"p:\n  listen: localhost:1\n  servers: ['2001:db8::10:6379']\n", []string{`f:3: …host "2001:db8:"…[address]:port`}},
		{"p:\n  listen: localhost:1\n  servers: ['h:1:1 ']\n", []string{"f:3: …node name is empty"}},
		{"p:\n  listen: /a.sock rw\n  servers: [h:1]\n", []string{`f:2: …not an octal mode…"rw" is ignored`}},
	} {
		checkLines(t, parse(t, test.file).Warnings, test.want...)
	}
}

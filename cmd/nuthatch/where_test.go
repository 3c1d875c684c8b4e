package main

import (
	"encoding/json"
	"regexp"
	"strings"
	"testing"

	"nuthatch/internal/explain"
	"nuthatch/internal/testbed"
)

// wantOutput runs a command, and matches each of its streams whole.
func wantOutput(t *testing.T, status int, stdout, stderr string, args ...string) string {
	t.Helper()
	var out, errs strings.Builder
	got := run(nuthatch, args, &out, &errs)
	if got != status || !regexp.MustCompile(`^`+stdout+`$`).MatchString(out.String()) || !regexp.MustCompile(`^`+stderr+`$`).MatchString(errs.String()) {
		t.Errorf("%q: status %d\nstdout: %s\nstderr: %s", args, got, &out, &errs)
	}
	return out.String()
}

func TestWhere(t *testing.T) {
	path := writeFile(t, `
a: {listen: "127.0.0.1:1", redis: true, hash_tag: "{}", redis_auth_file: absent, tls_cert: absent, tls_key: absent, servers: ["localhost:2:1 one"]}
c: {listen: "127.0.0.1:3", redis: true, cluster: true, redis_auth_env: NUTHATCH_UNSET, servers: ["127.0.0.1:4"]}
r: {listen: "127.0.0.1:5", distribution: random, servers: ["127.0.0.1:6"]}
s: {listen: "127.0.0.1:7", redis: true, sentinels: ["127.0.0.1:8"], servers: ["127.0.0.1:9:1 master"]}
`)
	wantOutput(t, 0, `"x\{foo\}" in pool a: one \(localhost:2\)\n  only the key's tag "foo" is hashed\n  fnv1a_64 gives \d+\n.*ketama.* belongs to one\n`+
		`"x\{foo\}" in pool c: slot 12182\n(  .*\n)+"x\{foo\}" in pool r: any server\n  .*\n"x\{foo\}" in pool s: master\n(  .*\n)+`, ``, "where", "-c", path, "x{foo}")
	wantOutput(t, 0, `"-\\x1b\\xff" in pool c: slot \d+\n(  .*\n)+`, ``, "where", "-c", path, "--pool", "c", "--", "-\x1b\xff")
	wantOutput(t, 0, `(\{"pool":"a","key":"[k]?","server":"one","address":"localhost:2","tagged":false,.*\}\n){2}`, ``, "where", "--json", "-c", path, "--pool=a", "k", "")
	wantOutput(t, 1, ``, `nuthatch: .* has no pool "b"; want one of \["a" "c" "r" "s"\]\n`, "where", "-c", path, "--pool", "b", "k")
	wantOutput(t, 1, ``, `.*at least one KEY\n`, "where", "-c", path)
	wantOutput(t, 1, ``, `.*no such file.*\n`, "where", "-c", path+"x", "k")
	wantOutput(t, 0, `Usage: nuthatch where (?s:.*)`, ``, "where", "--help")
}

func TestPlan(t *testing.T) {
	const pool = `: {listen: "127.0.0.1:1", distribution: modula, servers: ["127.0.0.1:2:1 x"`
	before := writeFile(t, "a"+pool+"]}\n"+`gone: {listen: /a, servers: [/b]}`)
	after := writeFile(t, "b"+pool+`, "127.0.0.1:3:3"]}`+"\n"+`fresh: {listen: /c, servers: [/b]}`)
	wantOutput(t, 0, `pool b: 75.00% of all keys move \(exact\)\n   75.00%  x \(127.0.0.1:2\) -> 127.0.0.1:3\n`+
		`  note: .* was called a\npool fresh: added\npool gone: removed\n`, ``, "plan", before, after)
	wantOutput(t, 0, `pool a: 0% of all keys move \(exact\)\npool gone: 0% .*\n`, ``, "plan", before, before)

	var got explain.Comparison
	testbed.Check(t, json.Unmarshal([]byte(wantOutput(t, 0, `\{.*\}\n`, ``, "plan", before, after, "--json")), &got))
	if len(got.Pools) != 1 || got.Pools[0].Share != 0.75 || got.Pools[0].Moves[0].ToAddress != "127.0.0.1:3" {
		t.Errorf("got %+v", got)
	}
	wantOutput(t, 1, ``, `.*two files.*found 1\n`, "plan", before)
	wantOutput(t, 1, ``, `.*no such file.*\n.*:1: .*\n`, "plan", before+"x", writeFile(t, "[]"))
}

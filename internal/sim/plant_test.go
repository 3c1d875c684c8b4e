package sim

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var plant = flag.Bool("plant", false, "run TestPlantedBugs, which builds the core with bugs in it")

// A bug replaces text that occurs once in a file, within a function.
// The file is named from internal/.
type bug struct{ name, file, right, wrong string }

var bugs = []bug{
	{"a reply overtakes earlier ones", "proxy/backend_reply.go",
		"case r == c.first && r.reply.Len() == 0:", "case r.parent == nil && r.reply.Len() == 0:"},
	{"the start of a split reply is lost", "proxy/backend_reply.go",
		"case r == c.first && r.reply.Len() == 0:", "case r == c.first:"},
	{"an unasked-for reply is ignored in part", "proxy/backend_reply.go",
		"err = errUnasked", "_, _, _ = b.link.Scan(data[at:at+2], 0)\nreturn len(data)"},
	{"a timeout leaves the connection open", "proxy/backend_deadline.go",
		"b.addrsLeft = 0\n\t\tb.lost(timedOut)", "b.failAll(timedOut.text)"},
	{"a request has no timer", "proxy/backend_deadline.go",
		"w.backendsDue = min(w.backendsDue, b.deadline())", "_ = w"},
	{"a retiring connection is cut off", "proxy/backend.go",
		"(b.retiring && b.sent.count == 0 && !finishing)", "(b.retiring && !finishing)"},
	{"a request is queued twice", "proxy/redis/forward.go",
		"s.client.Send(proxy.Dest{Place: place, Expect: expectOf(cmd)}).Append(req.Bytes())", "r := s.client.Send(proxy.Dest{Place: place})\nr.Append(req.Bytes())\nif req.Len() == 3 { r.Append(req.Bytes()) }"},
	{"requests go out before the greeting is answered", "proxy/backend.go",
		"case b.state != ready || conn.writing:", "case b.state < greeting || conn.writing:"},
	{"failed requests stay queued for the server", "proxy/backend_lost.go",
		"b.pending.Release(b.pool.worker.requests)\n\tb.failQueue(", "b.failQueue("},
	{"an idle close fails waiting requests", "proxy/backend_lost.go",
		"b.unsent.count > 0 && !b.redialed &&", "false &&"},
	{"a dial tries one address", "proxy/backend_lost.go",
		"b.addrIndex++", ""},
	{"gathered requests are forgotten", "proxy/batch.go",
		"b.conn.touch()", "_ = b"},
	{"a client changes backend", "proxy/send.go",
		"c.lane.backend(server, int(c.strand))", "c.lane.backend(server, c.owed%c.pool.config.ServerConnections)"},
	{"a key goes to the wrong server", "proxy/scatter.go",
		"len(s.Groups) > 0 && !c.Sharded()", "len(s.Groups) > 2"},
	{"output is freed under the kernel", "proxy/conn.go",
		"c.outputPool().Charge(-c.outputHeld())", "c.out.Release(c.outputPool())"},
	{"a half-close drops replies", "proxy/client_end.go",
		"return c.owed == 0 && c.conn.out.Len() == 0", "return c.conn.out.Len() == 0"},
	{"new input overtakes the stash", "proxy/client_serve.go",
		"if c.stash.Len() == 0 {\n\t\tdata =", "if true {\n\t\tdata ="},
	{"a client that leaves leaks its stash", "proxy/client_end.go",
		"c.stash.Release(w.requests)\n\tc.waitIn(nil)", "c.waitIn(nil)"},
	{"a client that writes first is never served", "proxy/worker.go",
		"c.notReading = true", "c.notReading = false"},
	{"slow servers do not slow clients", "proxy/memory.go",
		"m.congested = m.requests > room ||", "m.congested = false && m.requests > room ||"},
	{"nothing is shed", "proxy/memory.go",
		"\t\tw.shed()\n", ""},
	{"the turn to upload is never given back", "proxy/upload.go",
		"w.budget.EndUpload()", ""},
	{"noreply gets a reply", "proxy/reply.go",
		"if !c.first.quiet {", "if true {"},
	{"a merge takes another key's value", "proxy/memcached/retrieve.go",
		"ok && bytes.Equal(key, wanted)", "ok && len(key) == len(wanted)"},
	{"a failed fragment counts as zero", "proxy/redis/merge.go",
		"_, n := resp.ParseLine(value, ':')\n\t\treturn n > 0", "return true"},
	{"databases share a connection", "proxy/lane.go",
		"l.dialect == dialect", "l.dialect.Version == dialect.Version"},
	{"protocol versions share a connection", "proxy/lane.go",
		"l.dialect == dialect", "l.dialect.Database == dialect.Database"},
	{"an exclusive connection is counted for ever", "proxy/exclusive.go",
		"b.counted.Add(-1)", ""},
	{"a watch is passed on to the next borrower", "proxy/redis/transaction.go",
		"if s.client.Holds(tx.watch.Server) {", "if false {"},
	{"a lost watch goes unnoticed", "proxy/redis/exec.go",
		"case tx.watchLost:", "case false:"},
	{"other shards do not wait for the watched one", "proxy/redis/exec.go",
		"if tx.watches && i > 0 {", "if false {"},
	{"a transaction spans shards unasked", "proxy/redis/exec.go",
		"len(parts) > 1 && !s.config.TransactionsPerShard", "false"},
	{"a blocked command times out", "proxy/backend_deadline.go",
		"r == nil || (r.manner&Blocks != 0 && b.sent.count > 0)", "r == nil"},
	{"a waiter that left goes on waiting", "proxy/client_end.go",
		"\tc.Interrupt()\n", ""},
	{"a missing script is not loaded", "proxy/redis/forward.go",
		"to.Manner |= proxy.Keep", "_ = to"},
	{"every node's copy of a message is passed on", "proxy/redis/hub_lead.go",
		"case f.ledger.repays(hash, now):\n\tcase f == h.lead:", "case true:"},
	{"a feed that comes up subscribes to nothing", "proxy/redis/hub_feed.go",
		"h.ask(f, t, topicWords[kind].subscribe)", "_ = t"},
	{"a lost connection leaves the cache as it is", "proxy/redis/session.go",
		"if s.tracking != nil {\n\t\ts.invalidateAll()", "if false {\n\t\ts.invalidateAll()"},
	{"an invalidation overtakes the reply that it outdates", "proxy/push.go",
		"if r.begun() {", "if false {"},
	{"ASKING is left out", "proxy/redis/resend.go",
		"if plan.Marks&markAsking != 0 {", "if false {"},
	{"a write is sent again after its connection is lost", "proxy/resend.go",
		"(!written || r.manner&ReadOnly != 0)", "true"},
	{"a redirected command runs after a later one", "proxy/resend.go",
		"\tc.dropOvertaken(leaves)\n", ""},
	{"a write overtakes a read from a replica", "proxy/redis/order.go",
		"(f.writes && p.replica) ||", ""},
	{"a replaced master keeps its connections", "proxy/backend_conn.go",
		"case route.Term != b.term:\n\t\tb.lost(replaced)", "case route.Term != b.term:"},
	{"a quiet meta command is answered", "proxy/memcached/link.go",
		"&& reply.Suppressed(op)", "&& false"},
	{"a quiet binary request hides its failure", "proxy/memcached/link.go",
		"echo.Opcode().Suppresses(l.scanner.Result())", "echo.Opcode() != echo.Opcode().Loud()"},
	{"binary and text share a connection", "proxy/memcached/session.go",
		"s.client.SetDialect(binaryDialect)", "_ = w"},
	{"a request overtakes those of an older table", "proxy/client_serve.go",
		"return c.epoch != c.pool.table.Epoch && c.owed > 0", "return false"},
	{"a removed server's requests are cut off", "proxy/backend.go",
		"(b.leaving && b.oldest() == nil)", "b.leaving"},
	{"a removed server keeps its connections", "proxy/backend_conn.go",
		"\t\tb.leave()\n", ""},
	{"every reload replaces every connection", "proxy/reload.go",
		"old.RedisAuth != cfg.RedisAuth ||", "true ||"},
	{"a new password is not used", "proxy/reload.go",
		"(otherGreeting && b.owner == nil)", "(otherGreeting && false)"},
	{"a waiter stays at an old address", "proxy/backend.go",
		"if b.displaced {", "if false {"},
	{"a new timeout waits for other news", "proxy/reload.go",
		"b.watchDeadline()", ""},
	{"a removed server is not dialled for what it still owes", "proxy/backend_conn.go",
		"b.route().Gone && !b.removed()", "b.route().Gone"},
	{"a feed is dialled after the worker has closed", "proxy/backend_owned.go",
		"!b.pool.worker.closed &&", ""},
	{"a watch in flight stays on the old owner", "proxy/redis/transaction.go",
		"(*session)(m).watchMoved()", "false"},
	{"a client changes workers while it is owed replies", "proxy/handover.go",
		"c.owed == 0 && c.postponed == notPostponed", "c.postponed == notPostponed"},
	{"a transferred client loses its dialect", "proxy/transfer.go",
		"p.lane(t.dialect)", "p.lanes[0]"},
	{"a resting worker keeps its connections", "proxy/transfer.go",
		"b.leave()", "_ = b"},
}

var finding = regexp.MustCompile(`seed \d+ \(\w+\) at .*`)

// TestPlantedBugs shows that the conversations or the default seeds catch each of the bugs. It builds
// them all into one test binary through an overlay, and edits nothing. The
// environment says which one is to act.
func TestPlantedBugs(t *testing.T) {
	if !*plant {
		t.Skip("builds the core with bugs in it; run with -plant")
	}
	binary := filepath.Join(t.TempDir(), "planted.test")
	if out, err := exec.CommandContext(t.Context(), "go", "test", "-overlay", overlay(t), "-vet=off", "-c", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	run := func(name string) ([]byte, error) {
		cmd := exec.CommandContext(t.Context(), binary, "-test.timeout=5m", "-test.run=^Test(Conversation.*|Seeds)$", "-test.failfast")
		cmd.Env = append(os.Environ(), "PLANTED_BUG="+name)
		return cmd.CombinedOutput()
	}
	if out, err := run(""); err != nil {
		t.Fatalf("the seeds fail with no bug acting:\n%s", out)
	}
	for _, b := range bugs {
		t.Run(b.name, func(t *testing.T) {
			out, err := run(b.name)
			found := finding.Find(out)
			if err == nil || found == nil {
				t.Fatalf("not caught:\n%s", out)
			}
			t.Logf("%.160s", found)
		})
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// overlay writes the files with the bugs in them, and returns the argument for go's -overlay.
func overlay(t *testing.T) string {
	dir, replace := t.TempDir(), map[string]string{}
	write := func(content []byte) string {
		f, err := os.CreateTemp(dir, "")
		check(t, err)
		_, err = f.Write(content)
		check(t, errors.Join(err, f.Close()))
		return f.Name()
	}
	byFile := map[string][]bug{}
	for _, b := range bugs {
		byFile[b.file] = append(byFile[b.file], b)
	}
	for file, within := range byFile {
		path, err := filepath.Abs(filepath.Join("..", file))
		check(t, err)
		replace[path] = write(planted(t, path, within))
		replace[filepath.Join(filepath.Dir(path), "planted.go")] = write(fmt.Appendf(nil,
			"package %s\nimport \"os\"\nvar plantedBug = os.Getenv(\"PLANTED_BUG\")\n", filepath.Base(filepath.Dir(path))))
	}
	index, err := json.Marshal(map[string]any{"Replace": replace})
	check(t, err)
	return write(index)
}

// planted returns the file at path, in which each function that has a bug begins
// with a copy of its body for when that bug acts.
func planted(t *testing.T, path string, within []bug) []byte {
	source, err := os.ReadFile(path)
	check(t, err)
	file, err := parser.ParseFile(token.NewFileSet(), path, source, 0)
	check(t, err)
	for _, b := range within {
		if count := strings.Count(string(source), b.right); count != 1 {
			t.Errorf("%s has %q %d times, want once: bring the bug up to date", b.file, b.right, count)
		}
	}
	for _, declaration := range slices.Backward(file.Decls) {
		function, ok := declaration.(*ast.FuncDecl)
		if !ok {
			continue
		}
		start := int(function.Body.Lbrace-file.FileStart) + 1
		body, end := string(source[start:function.Body.Rbrace-file.FileStart]), ""
		if function.Type.Results == nil {
			end = "return"
		}
		for _, b := range within {
			if strings.Contains(body, b.right) {
				wrong := strings.Replace(body, b.right, b.wrong, 1)
				source = slices.Insert(source, start, fmt.Appendf(nil, "\nif plantedBug == %q {%s\n%s}\n", b.name, wrong, end)...)
			}
		}
	}
	return source
}

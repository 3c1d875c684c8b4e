package redis

import (
	"container/list"
	"crypto/sha1" //nolint:gosec // Redis names scripts by it
	"encoding/hex"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

const (
	maxCachedScripts     = 4096
	maxCachedScriptBytes = 8 << 20
)

type scriptName [sha1.Size]byte

type script struct {
	name scriptName
	load []byte // the SCRIPT LOAD for it; never changed
	body []byte // within load
}

func newScript(name scriptName, body []byte) *script {
	load := resp.AppendBulk([]byte("*3\r\n$6\r\nSCRIPT\r\n$4\r\nLOAD\r\n"), body)
	end := len(load) - len("\r\n")
	return &script{name: name, load: load, body: load[end-len(body) : end]}
}

// A scriptCache holds the scripts that a pool's clients have sent most recently,
// so that a server that lacks one can be given it. Its lock is taken for a
// script that is new to a worker or missing on a server, and in a transaction.
type scriptCache struct {
	// removals tells workers that what they have seen may be gone.
	removals atomic.Uint64

	mu     sync.Mutex
	byName map[scriptName]*list.Element
	byUse  list.List // of *script, the last used first
	bytes  int
}

// add copies body.
func (c *scriptCache) add(body []byte) {
	if len(body) > maxCachedScriptBytes/4 {
		return
	}
	name := scriptName(sha1.Sum(body)) //nolint:gosec // as above
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.byName[name]; e != nil {
		c.byUse.MoveToFront(e)
		return
	}
	if c.byName == nil {
		c.byName = map[scriptName]*list.Element{}
	}
	c.byName[name] = c.byUse.PushFront(newScript(name, body))
	c.bytes += len(body)
	for len(c.byName) > maxCachedScripts || c.bytes > maxCachedScriptBytes {
		oldest := c.byUse.Remove(c.byUse.Back()).(*script) //nolint:errcheck // it holds nothing else
		delete(c.byName, oldest.name)
		c.bytes -= len(oldest.body)
		c.removals.Add(1)
	}
}

// find returns the script with that hexadecimal name, or nil.
func (c *scriptCache) find(digits []byte) *script {
	var name scriptName
	if len(digits) != 2*len(name) {
		return nil
	}
	if _, err := hex.Decode(name[:], digits); err != nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.byName[name]
	if e == nil {
		return nil
	}
	c.byUse.MoveToFront(e)
	return e.Value.(*script) //nolint:errcheck // it holds nothing else
}

func (c *scriptCache) clear() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.byName, c.bytes = nil, 0
	c.byUse.Init()
	c.removals.Add(1)
}

// seenScripts spares a worker the digest and the lock for a script that clients
// send again and again.
type seenScripts struct {
	hashes   [64]uint64
	removals uint64
}

var scriptSeed = maphash.MakeSeed()

func (p *protocol) rememberScript(body []byte) {
	seen := &p.seenScripts
	if removals := p.scripts.removals.Load(); removals != seen.removals {
		*seen = seenScripts{removals: removals}
	}
	hash := maphash.Bytes(scriptSeed, body)
	if slot := &seen.hashes[hash%uint64(len(seen.hashes))]; *slot != hash {
		*slot = hash
		p.scripts.add(body)
	}
}

func callsByName(cmd *command.Command) bool { return cmd.Name == "evalsha" || cmd.Name == "evalsha_ro" }

// noteScript remembers the script that req holds, and reports whether it names
// one instead, which the server may lack.
func (s *session) noteScript(cmd *command.Command, req *resp.Request) bool {
	switch cmd.Name {
	case "eval", "eval_ro":
		s.rememberScript(req.Arg(1))
	case "script|load":
		s.rememberScript(req.Arg(2))
	case "script|flush":
		// With other arguments the servers refuse it, and keep their scripts.
		if req.Len() == 2 || (req.Len() == 3 && (command.IsWord(req.Arg(2), "sync") || command.IsWord(req.Arg(2), "async"))) {
			s.scripts.clear()
		}
	}
	return callsByName(cmd)
}

// scriptOf returns the cached script that a kept request calls, or nil.
func (s *session) scriptOf(r *proxy.Request) *script {
	if req := &s.other; callsByName(s.keptCommand(r, req)) {
		return s.scripts.find(req.Arg(1))
	}
	return nil
}

// appendAsEval appends the EVAL that does what an EVALSHA of sc does.
func appendAsEval(dst []byte, cmd *command.Command, req *resp.Request, sc *script) []byte {
	name := "EVAL"
	if cmd.Name == "evalsha_ro" {
		name = "EVAL_RO"
	}
	dst = resp.AppendBulk(resp.AppendBulk(resp.AppendArray(dst, req.Len()), name), sc.body)
	return append(dst, req.Encoded(2, req.Len())...)
}

func (s *session) scriptLoad(cmd *command.Command, req *resp.Request) {
	s.noteScript(cmd, req)
	s.sendToAll(cmd, command.MergeSame, proxy.Dest{}, req.Bytes())
}

// scriptFlush waits for earlier calls, which may yet need the cache.
func (s *session) scriptFlush(cmd *command.Command, req *resp.Request) {
	if s.client.AwaitReplies() {
		s.noteScript(cmd, req)
		s.sendToAll(cmd, command.MergeOK, proxy.Dest{}, req.Bytes())
	}
}

// scriptExists says yes for a script that every server has. It first gives them
// those that are cached, since EVAL left each on one server only.
func (s *session) scriptExists(cmd *command.Command, req *resp.Request) {
	var to proxy.Dest
	out, loaded := s.out, map[*script]bool{}
	for i := 2; i < req.Len(); i++ {
		if sc := s.scripts.find(req.Arg(i)); sc != nil && !loaded[sc] {
			out, loaded[sc] = append(out, sc.load...), true
			to.Skip++
		}
	}
	out = append(out, req.Bytes()...)
	s.sendToAll(cmd, command.MergeAll, to, out)
	s.out = reuse(out)
}

// Package redis says what Redis commands mean to the proxy: where each goes, how
// it is split and merged, and which are answered on the spot.
package redis

import (
	"crypto/sha256"
	"log/slog"

	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// strangerLimits apply before authentication. The first two are Redis's own.
var strangerLimits = resp.Limits{
	Args:         10,
	ArgBytes:     16 << 10,
	RequestBytes: 32 << 10,
	InlineBytes:  16 << 10,
	Hint:         " while unauthenticated",
}

// maxInlineBytes is Redis's limit on an inline command.
const maxInlineBytes = 64 << 10

// A protocol serves one pool on one worker.
type protocol struct {
	config   *config.Pool
	log      *slog.Logger
	limits   resp.Limits
	password [sha256.Size]byte // hashed, so that comparing it takes constant time

	warned map[warning]bool

	// Scratch space, shared by the sessions: nothing in it outlives a call.
	request resp.Request
	scatter proxy.Scatter
	keys    []int
	parts   []*proxy.Request
	out     []byte
	line    [resp.MaxLineBytes]byte
}

// New is the proxy.NewProtocol of Redis pools.
func New(env proxy.Env) proxy.Protocol {
	return &protocol{
		config:   env.Config,
		log:      env.Log,
		password: sha256.Sum256([]byte(env.Config.RedisAuth)),
		warned:   map[warning]bool{},
		limits: resp.Limits{
			Args:         env.Limits.Args,
			ArgBytes:     resp.MaxBulkBytes,
			RequestBytes: env.Limits.RequestBytes,
			InlineBytes:  maxInlineBytes,
			Hint:         ", the limit at this --max-memory",
		},
	}
}

func (p *protocol) NewSession(c *proxy.Client) proxy.Session {
	return &session{protocol: p, client: c, authenticated: p.config.RedisAuth == ""}
}

func (*protocol) AppendError(dst []byte, text string) []byte {
	return resp.AppendError(dst, "ERR ", text)
}

// keptScratch is the most elements that a scratch slice keeps between requests.
const keptScratch = 16 << 10

// reuse empties a scratch slice, or drops one that an unusual request grew.
func reuse[T any](scratch []T) []T {
	if cap(scratch) > keptScratch {
		return nil
	}
	return scratch[:0]
}

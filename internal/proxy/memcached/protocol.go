// Package memcached says what memcached's commands mean to the proxy, in the text,
// meta and binary protocols: where each goes, which replies the client hears, and
// how those of several servers are merged.
package memcached

import (
	"log/slog"
	"slices"

	"nuthatch/internal/config"
	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

// binaryDialect is that of binary clients: memcached fixes a connection's
// protocol at its first byte. Text and meta share the zero dialect.
var binaryDialect = proxy.Dialect{Version: 1}

// A protocol serves one pool on one worker.
type protocol struct {
	pool   *proxy.LocalPool
	config *config.Pool
	limits memcache.Limits
	barred [memcache.Ops]string // why the configuration refuses a command, if it does
	serial uint32               // the opaque of the last binary request

	log          *slog.Logger
	warnedOfHTTP bool

	// Scratch space, shared by the sessions: nothing in it outlives a call.
	request memcache.Request
	packet  memcache.BinaryRequest
	scatter proxy.Scatter
	parts   []*proxy.Request
	line    [memcache.MaxForwardedLine]byte
	peek    [memcache.MaxForwardedLine]byte
}

// New is the proxy.NewProtocol of memcached pools.
func New(env proxy.Env) proxy.Protocol {
	p := &protocol{pool: env.Pool, log: env.Log, limits: memcache.Limits{MaxRequestBytes: env.Limits.RequestBytes, MaxKeys: env.Limits.Args}}
	p.TableChanged()
	return p
}

func (p *protocol) NewSession(c *proxy.Client) proxy.Session {
	return &session{protocol: p, client: c}
}

func (p *protocol) NewLink(b *proxy.Backend) proxy.Link {
	if b.Dialect() == binaryDialect {
		return &binaryLink{pool: p.pool, backend: b}
	}
	return &textLink{pool: p.pool, backend: b}
}

func (p *protocol) TableChanged() {
	p.config = p.pool.Table().Config
	for op := memcache.OpGet; op < memcache.Ops; op++ {
		switch name := op.String(); {
		case slices.Contains(p.config.DenyCommands, name):
			p.barred[op] = name + " not allowed: it is in the pool's deny_commands"
		case op == memcache.OpFlushAll && !slices.Contains(p.config.AllowCommands, name):
			p.barred[op] = name + " not allowed: it is not in the pool's allow_commands"
		default:
			p.barred[op] = ""
		}
	}
}

// Commands is indexed by memcache.Op.
func (*protocol) Commands() []string { return append([]string{"other"}, memcache.Commands()...) }

const serverError = "SERVER_ERROR "

// AppendError words every failure as text. See rewordFailure for binary clients.
func (*protocol) AppendError(dst []byte, text string) []byte {
	return append(append(append(dst, serverError...), text...), crlf...)
}

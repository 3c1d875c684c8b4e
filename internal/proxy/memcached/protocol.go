// Package memcached says what memcached's commands mean to the proxy: where each
// goes, and how a retrieval is split and merged.
package memcached

import (
	"nuthatch/internal/config"
	"nuthatch/internal/memcache"
	"nuthatch/internal/proxy"
)

// A protocol serves one pool on one worker.
type protocol struct {
	pool   *proxy.LocalPool
	config *config.Pool
	limits memcache.Limits

	// Scratch space, shared by the sessions: nothing in it outlives a call.
	request memcache.Request
	scatter proxy.Scatter
	parts   []*proxy.Request
	line    [2 * memcache.MaxValueLine]byte
}

// New is the proxy.NewProtocol of memcached pools.
func New(env proxy.Env) proxy.Protocol {
	return &protocol{
		pool:   env.Pool,
		config: env.Pool.Table().Config,
		limits: memcache.Limits{MaxRequestBytes: env.Limits.RequestBytes, MaxKeys: env.Limits.Args},
	}
}

func (p *protocol) NewSession(c *proxy.Client) proxy.Session {
	return &session{protocol: p, client: c}
}

func (*protocol) NewLink(*proxy.Backend) proxy.Link { return new(link) }

func (p *protocol) TableChanged() { p.config = p.pool.Table().Config }

func (*protocol) Commands() []string { return []string{"other"} }

func (*protocol) AppendError(dst []byte, text string) []byte {
	return append(append(append(dst, "SERVER_ERROR "...), text...), crlf...)
}

// A link is one connection to a server. It needs no greeting, and what it
// expects of a reply is the request's memcache.Op.
type link struct{ scanner memcache.ReplyScanner }

func (*link) Greeting() (requests []byte, replies int) { return nil, 0 }

func (*link) Greeted([]byte) (provisional bool, err error) { return false, nil }

func (l *link) Scan(data []byte, expect proxy.Expect) (n int, piece proxy.Piece, err error) {
	n, done, err := l.scanner.Scan(data, memcache.Op(expect))
	if done {
		piece = proxy.Last
	}
	return n, piece, err
}

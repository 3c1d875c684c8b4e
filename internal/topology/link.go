package topology

import (
	"context"
	"crypto/tls"
	"net/netip"
	"slices"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/redisconn"
)

// A target is a Redis server or a sentinel, and how to get in.
type target struct {
	addrs    []Addr   // if known
	at       location // to look up otherwise
	user     string
	password config.Secret
	tls      *tls.Config // nil for a plain connection
	tlsID    string      // stands for tls, which every reload replaces
}

func routeTarget(t *Table, server int) target {
	cfg := t.Config
	return target{addrs: t.Routes[server].Addrs, user: cfg.RedisUser, password: cfg.RedisAuth, tls: t.ServerTLS(server), tlsID: cfg.ServerTLSID}
}

// nodeTarget is a cluster's node or seed, whose certificate must name tlsName.
func nodeTarget(cfg *config.Pool, at location, tlsName string) target {
	return target{at: at, user: cfg.RedisUser, password: cfg.RedisAuth, tls: tlsFor(cfg, tlsName), tlsID: cfg.ServerTLSID}
}

func sentinelTarget(cfg *config.Pool, at location) target {
	return target{at: at, user: cfg.SentinelUser, password: cfg.SentinelAuth, tls: tlsFor(cfg, at.host), tlsID: cfg.ServerTLSID}
}

func (t target) equal(other target) bool {
	return slices.Equal(t.addrs, other.addrs) && t.at == other.at && t.user == other.user && t.password == other.password &&
		t.tlsID == other.tlsID
}

// dial connects to the first of t's addresses that accepts, and authenticates.
func (t target) dial(ctx context.Context, resolver Resolver) (*redisconn.Conn, error) {
	addrs, err := t.resolve(ctx, resolver)
	if err != nil {
		return nil, err
	}
	err = errNoAddress
	for i, addr := range addrs {
		var conn *redisconn.Conn
		if conn, err = t.dialAddr(ctx, addr, len(addrs)-i); err == nil {
			return conn, nil
		}
	}
	return nil, err
}

// dialAddr takes one of so many shares of the time left, so that an address
// which drops packets does not use up that of the others.
func (t target) dialAddr(ctx context.Context, addr Addr, shares int) (*redisconn.Conn, error) {
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Until(deadline)/time.Duration(shares))
		defer cancel()
	}
	socket, err := redisconn.Dial(ctx, addr.Network(), addr.String(), t.tls)
	if err != nil {
		return nil, err
	}
	conn := redisconn.New(socket)
	// A pool may use redis_auth for its clients alone.
	if err := conn.Auth(ctx, t.user, string(t.password)); err != nil && !redisconn.NeedsNoPassword(err) {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

func (t target) resolve(ctx context.Context, resolver Resolver) ([]Addr, error) {
	if t.at == (location{}) {
		return t.addrs, nil
	}
	if ip, err := netip.ParseAddr(t.at.host); err == nil {
		return []Addr{tcpAddr(ip, t.at.port)}, nil
	}
	ips, err := resolver.LookupNetIP(ctx, "ip", t.at.host)
	return updateAddrs(nil, ips, t.at.port), err
}

// A link keeps a connection between uses. It belongs to one goroutine at a time.
type link struct {
	resolver Resolver
	conn     *redisconn.Conn
	to       target
}

// use runs talk on a connection to t, all within timeout. talk must be safe to
// repeat: a connection that was kept may have died, and is then replaced.
func (l *link) use(ctx context.Context, t target, timeout time.Duration, talk func(context.Context, *redisconn.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if l.conn != nil && l.to.equal(t) {
		if err := l.try(ctx, talk); l.conn != nil || ctx.Err() != nil {
			return err
		}
	}
	l.close()
	conn, err := t.dial(ctx, l.resolver)
	if err != nil {
		return err
	}
	l.conn, l.to = conn, t
	return l.try(ctx, talk)
}

func (l *link) try(ctx context.Context, talk func(context.Context, *redisconn.Conn) error) error {
	err := talk(ctx, l.conn)
	if err != nil && !redisconn.IsRefusal(err) {
		l.close()
	}
	return err
}

func (l *link) close() {
	if l.conn != nil {
		l.conn.Close()
		l.conn = nil
	}
}

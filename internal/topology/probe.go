package topology

import (
	"context"
	"crypto/tls"
	"errors"
	"strings"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/redisconn"
)

const (
	// A probe of one address gets the pool's timeout, held within these bounds.
	minProbeTimeout = 2 * time.Second
	maxProbeTimeout = 10 * time.Second

	maxProbeReplyBytes = 64 << 10 // room for the ROLE of a master with many replicas
)

// redisNotReady lists how the replies of a Redis that cannot serve yet begin.
// Any other error counts as alive: waiting will not cure a refused password,
// and clients are better served by seeing it.
var redisNotReady = []string{"LOADING ", "BUSY ", "ERR max number of clients "}

// probe returns nil if the server at addr answers a request. Connecting is not
// enough, because the kernel accepts connections for a process that is frozen.
// In a Sentinel pool the server must also have the role that replica says.
func probe(ctx context.Context, cfg *config.Pool, addr Addr, secure *tls.Config, replica bool) error {
	ctx, cancel := context.WithTimeout(ctx, min(max(cfg.Timeout, minProbeTimeout), maxProbeTimeout))
	defer cancel()
	if !cfg.Redis {
		return probeMemcached(ctx, addr, secure)
	}
	socket, err := redisconn.Dial(ctx, addr.Network(), addr.String(), secure)
	if err != nil {
		return err
	}
	defer socket.Close()
	return probeRedis(ctx, redisconn.New(socket), cfg, replica)
}

func probeRedis(ctx context.Context, conn *redisconn.Conn, cfg *config.Pool, replica bool) error {
	conn.MaxReplyBytes = maxProbeReplyBytes
	if err := unlessAlive(conn.Auth(ctx, cfg.RedisUser, string(cfg.RedisAuth))); err != nil {
		return err
	}
	if _, err := conn.Do(ctx, "PING"); err != nil || !cfg.HasSentinels() {
		return unlessAlive(err)
	}
	want := "master"
	if replica {
		want = "slave"
	}
	role, err := conn.Do(ctx, "ROLE")
	if err == nil && role.At(0).Text != want {
		return errors.New("its role is not " + want)
	}
	return unlessAlive(err)
}

// unlessAlive drops an error reply that shows the server to be working.
func unlessAlive(err error) error {
	refusal, refused := errors.AsType[*redisconn.Refusal](err)
	if !refused {
		return err
	}
	for _, prefix := range redisNotReady {
		if strings.HasPrefix(refusal.Reply+" ", prefix) {
			return errors.New("not ready: " + strings.TrimSpace(prefix))
		}
	}
	return nil
}

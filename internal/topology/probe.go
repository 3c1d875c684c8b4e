package topology

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"strings"
	"syscall"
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

// A role is what a probe expects a Redis to be.
type role uint8

const (
	anyRole role = iota
	masterRole
	replicaRole
)

var (
	errNotMaster  = errors.New("its role is not master")
	errNotReplica = errors.New("its role is not slave")

	// errRoleUnknown is no failure, and no proof of a master either.
	errRoleUnknown = errors.New("it does not tell its role")
)

// notReady is the error for a server that answers, and says that it cannot serve.
type notReady string

func (n notReady) Error() string { return "server is not ready: " + string(n) }

func probeTimeout(cfg *config.Pool) time.Duration {
	return min(max(cfg.Timeout, minProbeTimeout), maxProbeTimeout)
}

// probe returns nil if the server at addr answers a request and has the wanted
// role. Connecting is not enough, because the kernel accepts connections for a
// process that is frozen.
func probe(ctx context.Context, cfg *config.Pool, addr Addr, secure *tls.Config, want role) error {
	ctx, cancel := context.WithTimeout(ctx, probeTimeout(cfg))
	defer cancel()
	if !cfg.Redis {
		return probeMemcached(ctx, addr, secure)
	}
	socket, err := redisconn.Dial(ctx, addr.Network(), addr.String(), secure)
	if err != nil {
		return err
	}
	defer socket.Close()
	return probeRedis(ctx, redisconn.New(socket), cfg, want)
}

func probeRedis(ctx context.Context, conn *redisconn.Conn, cfg *config.Pool, want role) error {
	conn.MaxReplyBytes = maxProbeReplyBytes
	if err := unlessAlive(conn.Auth(ctx, cfg.RedisUser, string(cfg.RedisAuth))); err != nil {
		return err
	}
	if _, err := conn.Do(ctx, "PING"); unlessAlive(err) != nil || want == anyRole {
		return unlessAlive(err)
	}
	switch got, err := askRole(ctx, conn); {
	case unlessAlive(err) != nil:
		return unlessAlive(err)
	case got == "":
		return errRoleUnknown
	case want == masterRole && got != "master":
		return errNotMaster
	case want == replicaRole && got == "master":
		return errNotReplica
	}
	return nil
}

// askRole falls back on HELLO, which no ACL denies, and on INFO for a server too old for that.
func askRole(ctx context.Context, conn *redisconn.Conn) (string, error) {
	reply, err := conn.Do(ctx, "ROLE")
	if err == nil || unlessAlive(err) != nil {
		return reply.At(0).Text, err
	}
	if reply, err = conn.Do(ctx, "HELLO", "2"); err == nil || unlessAlive(err) != nil {
		return reply.Field("role").Text, err
	}
	reply, err = conn.Do(ctx, "INFO", "replication")
	_, rest, _ := strings.Cut(reply.Text, "\nrole:")
	role, _, _ := strings.Cut(rest, "\r")
	return role, err
}

// unlessAlive drops an error reply that shows the server to be working: waiting
// will not cure a refused password, and clients are better served by seeing it.
func unlessAlive(err error) error {
	refusal, refused := errors.AsType[*redisconn.Refusal](err)
	if !refused {
		return err
	}
	if cause := redisconn.WhyNotReady([]byte(refusal.Reply)); cause != "" {
		return notReady(cause)
	}
	return nil
}

// FailureText words the failure of a connection for clients and the log, as the
// C library and nutcracker do.
func FailureText(err error) string {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		text := errno.Error()
		return strings.ToUpper(text[:1]) + text[1:]
	}
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return "Connection timed out"
	case errors.Is(err, io.EOF):
		return "Connection closed by server"
	}
	return err.Error()
}

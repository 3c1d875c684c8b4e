package topology

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/config"
)

const (
	// A probe of one address gets the pool's timeout, held within these bounds.
	minProbeTimeout = 2 * time.Second
	maxProbeTimeout = 10 * time.Second

	maxProbeReplyBytes = 4096
)

// Errors never repeat what a server sent, since it may echo the password.
var errInvalidReply = errors.New("invalid reply")

// redisNotReady lists how the replies of a Redis that cannot serve yet begin.
// Any other error counts as alive: waiting will not cure a refused password,
// and clients are better served by seeing it.
var redisNotReady = []string{"-LOADING ", "-BUSY ", "-ERR max number of clients "}

// probe returns nil if the server at addr answers a request. Connecting is not
// enough, because the kernel accepts connections for a process that is frozen.
func probe(ctx context.Context, cfg *config.Pool, addr Addr) error {
	ctx, cancel := context.WithTimeout(ctx, min(max(cfg.Timeout, minProbeTimeout), maxProbeTimeout))
	defer cancel()
	conn, err := new(net.Dialer).DialContext(ctx, addr.Network(), addr.String())
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()

	replies := bufio.NewReader(io.LimitReader(conn, maxProbeReplyBytes))
	if cfg.Redis {
		err = probeRedis(conn, replies, cfg.RedisAuth)
	} else {
		err = probeMemcached(conn, replies)
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

func probeRedis(conn io.Writer, replies *bufio.Reader, password config.Secret) error {
	if password != "" {
		auth := fmt.Sprintf("*2\r\n$4\r\nAUTH\r\n$%d\r\n%s\r\n", len(password), string(password))
		if err := askRedis(conn, replies, auth); err != nil {
			return err
		}
	}
	return askRedis(conn, replies, "*1\r\n$4\r\nPING\r\n")
}

func askRedis(conn io.Writer, replies *bufio.Reader, request string) error {
	if _, err := io.WriteString(conn, request); err != nil {
		return err
	}
	line, err := readLine(replies)
	if err != nil {
		return err
	}
	for _, prefix := range redisNotReady {
		if strings.HasPrefix(line+" ", prefix) {
			return errors.New("not ready: " + strings.Trim(prefix, "- "))
		}
	}
	return finishRedisReply(replies, line)
}

// finishRedisReply reads the rest of the reply that begins with line.
func finishRedisReply(replies *bufio.Reader, line string) error {
	kind := line[0]
	if kind == '+' || kind == '-' {
		return nil
	}
	n, err := strconv.Atoi(line[1:])
	switch {
	case err != nil:
		return errInvalidReply
	case kind == ':', n == -1 && (kind == '$' || kind == '*'):
		return nil
	case kind == '$' && n >= 0:
		return skipBulk(replies, n)
	case kind == '*' && n >= 0:
		return skipArray(replies, n)
	}
	return errInvalidReply
}

func skipArray(replies *bufio.Reader, elements int) error {
	for range elements {
		line, err := readLine(replies)
		if err == nil {
			err = finishRedisReply(replies, line)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func skipBulk(replies *bufio.Reader, length int) error {
	if _, err := replies.Discard(length); err != nil {
		return err
	}
	if end, _ := replies.ReadString('\n'); end != "\r\n" {
		return errInvalidReply
	}
	return nil
}

func probeMemcached(conn io.Writer, replies *bufio.Reader) error {
	if _, err := io.WriteString(conn, "version\r\n"); err != nil {
		return err
	}
	line, err := readLine(replies)
	switch {
	case err != nil:
		return err
	// A bare ERROR comes from a server that works but has no version command.
	// One that is full says "ERROR Too many open connections".
	case strings.HasPrefix(line, "VERSION "), strings.HasPrefix(line, "CLIENT_ERROR "), line == "ERROR":
		return nil
	}
	return errors.New("the reply is not a version")
}

// readLine returns a line that is not empty, without its CRLF.
func readLine(replies *bufio.Reader) (string, error) {
	line, err := replies.ReadString('\n')
	if err != nil {
		return "", err
	}
	line, ok := strings.CutSuffix(line, "\r\n")
	if !ok || line == "" {
		return "", errInvalidReply
	}
	return line, nil
}

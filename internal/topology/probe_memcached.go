package topology

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"strings"
	"sync"
	"time"

	"nuthatch/internal/memcache"
	"nuthatch/internal/redisconn"
)

// binaryProbeAfter is how long the text protocol has to itself. A memcached that
// speaks only the binary one takes the line for the start of a header, and waits.
const binaryProbeAfter = 250 * time.Millisecond

// binaryVersion is the header of a version request, and binaryVersionReply how its answer begins.
var (
	binaryVersion      = [24]byte{0x80, 0x0b}
	binaryVersionReply = [2]byte{0x81, 0x0b}
)

var errNotAVersion = errors.New("the reply is not a version")

// probeMemcached asks for the version in text and, if that meets silence, in
// binary as well, on a second connection. The error is that of the text.
func probeMemcached(ctx context.Context, addr Addr, secure *tls.Config) error {
	ctx, cancel := context.WithCancel(ctx)
	var inBinary sync.WaitGroup
	answeredInBinary := false
	inBinary.Go(func() {
		pause(ctx, binaryProbeAfter)
		if ctx.Err() == nil && askMemcached(ctx, addr, secure, askBinaryVersion) == nil {
			answeredInBinary = true
			cancel()
		}
	})
	err := askMemcached(ctx, addr, secure, askTextVersion)
	cancel()
	inBinary.Wait()
	if answeredInBinary {
		return nil
	}
	return err
}

// askMemcached runs ask on a new connection, which it closes if ctx ends.
func askMemcached(ctx context.Context, addr Addr, secure *tls.Config, ask func(io.ReadWriter) error) error {
	socket, err := redisconn.Dial(ctx, addr.Network(), addr.String(), secure)
	if err != nil {
		return err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	if err = ask(socket); err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return err
}

func askTextVersion(socket io.ReadWriter) error {
	if _, err := io.WriteString(socket, "version\r\n"); err != nil {
		return err
	}
	line, err := bufio.NewReader(io.LimitReader(socket, maxProbeReplyBytes)).ReadString('\n')
	switch {
	case err != nil:
		return err
	case line == memcache.Full:
		return notReady(memcache.FullText)
	// A bare ERROR comes from a server that works but has no version command.
	case strings.HasPrefix(line, "VERSION "), strings.HasPrefix(line, "CLIENT_ERROR "), line == "ERROR\r\n":
		return nil
	}
	return errNotAVersion
}

// askBinaryVersion accepts any status, since a refusal too comes from a server that works.
func askBinaryVersion(socket io.ReadWriter) error {
	if _, err := socket.Write(binaryVersion[:]); err != nil {
		return err
	}
	reply, err := bufio.NewReader(socket).Peek(len(binaryVersionReply))
	if err == nil && [2]byte(reply) != binaryVersionReply {
		return errNotAVersion
	}
	return err
}

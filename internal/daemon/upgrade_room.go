package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"syscall"
	"time"

	"nuthatch/internal/handover"
	"nuthatch/internal/proxy"
	"nuthatch/internal/redisconn"
	"nuthatch/internal/topology"
)

const (
	// roomPatience is how long the servers have to say that they are full.
	roomPatience = time.Second

	// seamConnections is what a worker needs of each shard to take over a subscriber:
	// one connection to listen on, and one to publish its mark.
	seamConnections = 2
)

// checkRoom returns an error if a server is too near its maxclients for subscribers
// to move, which they do while both processes are connected. A server that is down
// or silent is no reason to refuse, since the old process does not hear from it either.
func (p *Proxy) checkRoom(before []handover.Pool) error {
	needed := 0
	p.group.Each(func(*proxy.Worker) { needed += seamConnections })

	// The connections stay open to the end, since pools can share a server.
	ctx, cancel := context.WithTimeout(context.Background(), roomPatience)
	defer cancel()
	verdicts, asked := make(chan error), 0
	for i, at := range matchPools(before, identify(p.cfg.Pools)) {
		if at < 0 || !p.cfg.Pools[at].Redis || before[i].NoSubscribers || before[i].LastClientID == 0 {
			continue
		}
		table := p.Pools()[at].Topology.Table()
		for _, server := range table.Shards {
			asked++
			go func() { verdicts <- occupy(ctx, table, server, needed) }()
		}
	}
	var refusal error
	for range asked {
		if err := <-verdicts; refusal == nil {
			refusal = err
		}
	}
	return refusal
}

// occupy holds count connections to a server until ctx ends, and returns an error
// if it is too full for that.
func occupy(ctx context.Context, table *topology.Table, server, count int) error {
	route := &table.Routes[server]
	for addrs, open := route.Addrs, 0; open < count && len(addrs) > 0; {
		socket, err := redisconn.Dial(ctx, addrs[0].Network(), addrs[0].String(), table.ServerTLS(server))
		// With TLS, a full server has no way to say so, and hangs up in the handshake.
		if errors.Is(err, io.EOF) || errors.Is(err, syscall.ECONNRESET) || errors.Is(err, syscall.EPIPE) {
			return tooFull(table, server, open, count)
		} else if err != nil {
			addrs = addrs[1:]
			continue
		}
		conn := redisconn.New(socket)
		context.AfterFunc(ctx, conn.Close)
		// A full server says so and hangs up, whatever it is sent, so the write may fail.
		_ = conn.Send(ctx, "PING")
		if reply, err := conn.Receive(ctx); err == nil && redisconn.WhyNotReady([]byte(reply.Text)) == redisconn.Full {
			return tooFull(table, server, open, count)
		}
		open++
	}
	return nil
}

func tooFull(table *topology.Table, server, open, count int) error {
	return fmt.Errorf("pool %q: server %q is at its maxclients, so subscribers would miss messages: it took %d of the %d connections that they need to move",
		table.Config.Name, table.Routes[server].Name, open, count)
}

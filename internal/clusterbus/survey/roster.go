package survey

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"strings"

	"nuthatch/internal/clusterbus"
	"nuthatch/internal/redisconn"
)

// maxNodesFileBytes is far above the list of the largest cluster.
const maxNodesFileBytes = 8 << 20

// A roster is the nodes to ask. None of them comes from gossip.
type roster struct {
	nodes []member
	// source is the client port that has just listed the nodes. If it is empty,
	// their flags and slots may be out of date and count as nobody's opinion.
	source string
	// unlisted is why there is no list, if nodes is only the one that the user named.
	unlisted error
}

func discover(ctx context.Context, o Options) (*roster, error) {
	if o.NodesFile != "" {
		return readRoster(o.NodesFile)
	}
	client, bus, err := splitAddress(o.Addr)
	if err != nil || !(clusterbus.Node{Addr: client}).Dialable() {
		return nil, fmt.Errorf("found the address %q, want host:port or host:port@busport", o.Addr)
	}
	listed, err := fetchRoster(ctx, o, client)
	switch {
	case err == nil:
		return listed, nil
	case bus != "":
		pong, busErr := pingOnce(ctx, o, bus)
		if busErr != nil {
			return nil, fmt.Errorf("%w; %w", err, busErr)
		}
		return loneRoster(pong.Sender, client, bus, err), nil
	case errors.Is(err, errHungUp):
		return discoverFromBus(ctx, o, client, err)
	case errors.Is(err, errBusy):
		// The bus port is not guessed: it can be set to anything, and another
		// cluster's node may be listening on the usual one.
		return nil, fmt.Errorf("%w; to reach the bus without it, give host:port@busport (by default port + 10000) or --nodes-file", err)
	}
	return nil, err
}

// discoverFromBus tries addr as a bus, which hangs up on a Redis command.
// The node's own header then names its client port.
func discoverFromBus(ctx context.Context, o Options, addr string, asClient error) (*roster, error) {
	pong, err := pingOnce(ctx, o, addr)
	if err != nil {
		return nil, fmt.Errorf("%w; %w", asClient, err)
	}
	host, _, _ := net.SplitHostPort(addr)
	client := net.JoinHostPort(host, strconv.Itoa(int(pong.Port)))
	listed, err := fetchRoster(ctx, o, client)
	if err == nil && listed.lister().ID != pong.Sender {
		err = fmt.Errorf("client port %s belongs to another node", client)
	}
	if err != nil {
		return loneRoster(pong.Sender, client, addr, err), nil
	}
	return listed, nil
}

func pingOnce(ctx context.Context, o Options, bus string) (*clusterbus.Frame, error) {
	link := o.link(clusterbus.Node{Addr: bus}, "")
	defer link.Close()
	pong, err := link.Ping(ctx)
	if err != nil {
		return nil, fmt.Errorf("bus port %s: %w", bus, err)
	}
	pause(ctx, clusterbus.MinInterval)
	return pong, nil
}

func loneRoster(id, client, bus string, why error) *roster {
	return &roster{nodes: []member{{Node: clusterbus.Node{ID: id, Addr: bus}, client: client}}, unlisted: why}
}

// lister returns the node whose opinion the list is, or the zero member.
func (r *roster) lister() member {
	for _, m := range r.nodes {
		if r.source != "" && m.flags.Has(clusterbus.FlagMyself) {
			return m
		}
	}
	return member{}
}

// reread returns a fresh list if it can, and otherwise the same nodes.
func (r *roster) reread(ctx context.Context, o Options) *roster {
	if r.source != "" {
		if fresh, err := fetchRoster(ctx, o, r.source); err == nil {
			return fresh
		}
	}
	return &roster{nodes: r.nodes, unlisted: r.unlisted}
}

func readRoster(path string) (*roster, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxNodesFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxNodesFileBytes {
		return nil, fmt.Errorf("%s: over %d bytes, too large for a list of nodes", path, maxNodesFileBytes)
	}
	nodes, err := parseMembers(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &roster{nodes: nodes}, nil
}

func fetchRoster(ctx context.Context, o Options, client string) (*roster, error) {
	var nodes []member
	text, err := clusterNodes(ctx, o, client)
	if err == nil {
		nodes, err = parseMembers(text)
	}
	if err != nil {
		return nil, fmt.Errorf("client port %s: %w", client, err)
	}
	return &roster{nodes: nodes, source: client}, nil
}

func clusterNodes(ctx context.Context, o Options, client string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, o.Timeout)
	defer cancel()
	socket, err := redisconn.Dial(ctx, "tcp", client, o.TLS)
	if err != nil {
		return "", err
	}
	conn := redisconn.New(socket)
	defer conn.Close()
	if err := conn.Auth(ctx, o.User, o.Password); err != nil {
		return "", explain(err)
	}
	reply, err := conn.Do(ctx, "CLUSTER", "NODES")
	if err != nil {
		return "", explain(err)
	}
	return reply.Text, nil
}

var (
	errBusy   = errors.New("busy")
	errHungUp = errors.New("no Redis reply")
)

// explain names the cause in words of its own: a reply may echo the password.
func explain(err error) error {
	refusal, refused := errors.AsType[*redisconn.Refusal](err)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%w: no reply in time, as under CLIENT PAUSE", errBusy)
	case !refused:
		return fmt.Errorf("%w (%w)", errHungUp, err)
	case strings.HasPrefix(refusal.Reply, "ERR max number of clients"):
		return fmt.Errorf("%w: it has reached maxclients", errBusy)
	case strings.HasPrefix(refusal.Reply, "NOAUTH"):
		return errors.New("it needs a password: set REDISCLI_AUTH or give --auth-file")
	case redisconn.NotACluster(err):
		return errors.New("the server is not in cluster mode")
	case redisconn.NeedsNoPassword(err):
		return errors.New("a password was given, but the server has none")
	}
	return err
}

// Package demo runs a three-shard Redis pool on loopback, shows how keys
// spread over it, and keeps it lightly busy until it is stopped. It writes no files.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"syscall"

	"nuthatch/internal/admin"
	"nuthatch/internal/config"
	"nuthatch/internal/daemon"
	"nuthatch/internal/engine"
	"nuthatch/internal/logging"
)

// DefaultAddress is where nutcracker's sample configuration listens.
const DefaultAddress = "127.0.0.1:22121"

const (
	defaultAdminAddress = "127.0.0.1:9122"
	anyPort             = "127.0.0.1:0"
	warningsOnly        = logging.DefaultVerbosity - 1
)

// Placement goes by these names, not by the ports, so every run shows the same spread.
var shardNames = []string{"shard-a", "shard-b", "shard-c"}

var birds = []string{"blackbird", "chaffinch", "dunnock", "goldcrest", "kestrel", "magpie", "nuthatch", "robin", "siskin", "swift", "treecreeper", "wren"}

// Run serves the demo until ctx ends, at address or, if that is taken, on a
// free port. It tells its story on out and the proxy's warnings on logOut.
func Run(ctx context.Context, address string, out, logOut io.Writer) error {
	return run(ctx, address, defaultAdminAddress, out, logOut)
}

func run(ctx context.Context, address, adminAddress string, out, logOut io.Writer) error {
	log := logging.Text.New(logOut, warningsOnly)
	defer log.Close()

	kind, startShard := chooseShards()
	var shards []shard
	for _, name := range shardNames {
		s, err := startShard()
		if err != nil {
			return fmt.Errorf("start %s: %w", name, err)
		}
		defer s.stop()
		shards = append(shards, s)
	}
	proxy, err := startProxy(address, adminAddress, shards, log.Logger)
	if err != nil {
		return err
	}
	defer proxy.Stop()

	if err := writeKeys(proxy.Address(0)); err != nil {
		return fmt.Errorf("write through the proxy: %w", err)
	}
	held, err := findKeys(shards)
	if err != nil {
		return err
	}
	tell(out, proxy, kind, shards, held)
	if err := sendTraffic(ctx, proxy.Address(0)); err != nil {
		return fmt.Errorf("send traffic to the proxy: %w", err)
	}
	fmt.Fprintln(out, "\nStopping the proxy and its shards.")
	return nil
}

func startProxy(address, adminAddress string, shards []shard, log *slog.Logger) (*daemon.Proxy, error) {
	text := fmt.Sprintf("demo:\n  listen: %s\n  redis: true\n  hash_tag: \"{}\"\n  servers:\n", address)
	for i, s := range shards {
		text += fmt.Sprintf("    - %s:1 %s\n", s.address, shardNames[i])
	}
	cfg, err := config.Parse("demo", []byte(text))
	if err != nil {
		return nil, err
	}
	opts := daemon.PrepareRuntime(daemon.Options{Engine: engine.Auto, Workers: 1})
	var proxy *daemon.Proxy
	for _, ports := range [][2]string{{address, adminAddress}, {address, anyPort}, {anyPort, adminAddress}, {anyPort, anyPort}} {
		cfg.Pools[0].Listen.Address, opts.Admin = ports[0], admin.Options{Address: ports[1]}
		if proxy, err = daemon.Start(cfg, opts, log); !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return proxy, err
}

// writeKeys stores each bird, then reads them all back with one command.
func writeKeys(address string) error {
	var songs []string
	for _, bird := range birds {
		song := songOf(bird)
		if _, err := call(address, "SET", bird, song); err != nil {
			return err
		}
		songs = append(songs, song)
	}
	got, err := call(address, append([]string{"MGET"}, birds...)...)
	if err == nil && !slices.Equal(got, songs) {
		err = fmt.Errorf("wrote %q but read %q", songs, got)
	}
	return err
}

// findKeys asks each shard what it holds, and checks that each bird is on exactly one.
func findKeys(shards []shard) (held [][]string, err error) {
	for i, s := range shards {
		keys, err := call(s.address, "KEYS", "*")
		if err != nil {
			return nil, fmt.Errorf("list the keys of %s: %w", shardNames[i], err)
		}
		slices.Sort(keys)
		held = append(held, keys)
	}
	all := slices.Concat(held...)
	for _, bird := range birds {
		if first := slices.Index(all, bird); first < 0 || slices.Contains(all[first+1:], bird) {
			return nil, fmt.Errorf("key %q is not on exactly one shard: they hold %q", bird, held)
		}
	}
	return held, nil
}

func tell(out io.Writer, proxy *daemon.Proxy, kind string, shards []shard, held [][]string) {
	address := proxy.Address(0)
	var story strings.Builder
	fmt.Fprintf(&story, "nuthatch is serving %s, in front of %d shards (%s).\n\n", address, len(shards), kind)
	fmt.Fprintf(&story, "It was sent %d keys. Asked directly, the shards say they hold:\n\n", len(birds))
	for i, s := range shards {
		fmt.Fprintf(&story, "  %s  %-15s  %s\n", shardNames[i], s.address, strings.Join(held[i], " "))
	}
	_, port, _ := net.SplitHostPort(address)
	fmt.Fprintf(&story, "\nAny Redis client sees them as one server:\n\n")
	fmt.Fprintf(&story, "  redis-cli -p %s mget robin swift wren\n", port)
	fmt.Fprintf(&story, "  redis-benchmark -p %s -t set,get -r 10000 -P 16 -q\n\n", port)
	fmt.Fprintf(&story, "The dashboard shows the light traffic that the demo is sending, and yours:\n\n  http://%s/\n\n", proxy.AdminAddress())
	fmt.Fprintf(out, "%sPress Ctrl-C to stop.\n", &story)
}

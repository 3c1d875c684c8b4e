package topology

import (
	"cmp"
	"context"
	"errors"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/redisconn"
)

const (
	factsTimeout = 300 * time.Millisecond
	// commandsTimeout is longer, because the reply is hundreds of kilobytes.
	commandsTimeout = time.Second
	minCommandsGap  = time.Second
	factsLinkLife   = time.Minute
	// maxFactSources is how many servers are asked in turn for what any one can tell.
	maxFactSources = 3
)

// harmlessSettings are patterns for CONFIG GET. They tell a client how the
// servers behave, and nothing of their files, addresses or credentials.
var harmlessSettings = []string{
	"save", "appendonly", "databases", "timeout", "maxmemory", "maxmemory-policy", "maxclients",
	"replica-read-only", "slave-read-only", "notify-keyspace-events", "proto-max-bulk-len", "tcp-keepalive",
	"*-max-listpack-*", "*-max-ziplist-*", "*-max-intset-*",
}

// A factFinder runs one pool's rounds.
type factFinder struct {
	*watch
	links          map[int]*factsLink // by server
	nextCommandsAt time.Duration
	commandsOf     release // of the servers that were last asked for their commands
	refusing       bool    // they refuse COMMAND, and that has been logged
}

// A release tells servers apart whose commands may differ.
type release struct{ redis, valkey string }

type factsLink struct {
	link
	usedAt time.Duration
}

// A source is a server in one round.
type source struct {
	server int
	link   *factsLink
	target target
	alive  bool
	info   map[string]string // nil if it gave none
}

func (s *source) version() string { return s.info["redis_version"] }

func (s *source) valkeyVersion() string { return s.info["valkey_version"] }

func (w *watch) findFacts(ctx context.Context) {
	f := &factFinder{watch: w, links: map[int]*factsLink{}}
	defer f.closeLinks(0)
	for ctx.Err() == nil {
		if wanted, commands := w.pool.TakeFactsRequest(); wanted {
			f.round(ctx, commands)
		}
		var expiry <-chan time.Time
		if f.closeLinks(factsLinkLife); len(f.links) > 0 {
			expiry = time.After(factsLinkLife)
		}
		select {
		case <-w.pool.facts.wake:
		case <-expiry:
		case <-ctx.Done():
		}
	}
}

func (f *factFinder) closeLinks(idle time.Duration) {
	for server, l := range f.links {
		if Now()-l.usedAt >= idle {
			l.close()
			delete(f.links, server)
		}
	}
}

// round publishes what the servers say now.
func (f *factFinder) round(ctx context.Context, commandsWanted bool) {
	facts := &Facts{}
	if last := f.pool.Facts(); last != nil {
		*facts = *last
	}
	facts.At, facts.Info = Now(), nil
	table := f.pool.Table()
	sources := f.readInfo(ctx, table)
	for _, s := range sources {
		if s.info != nil && slices.Contains(table.Shards, s.server) {
			facts.Info = append(facts.Info, s.info)
		}
	}
	slices.SortStableFunc(sources, func(a, b *source) int {
		return cmp.Or(compareVersions(a.version(), b.version()), compareVersions(a.valkeyVersion(), b.valkeyVersion()))
	})
	if len(sources) > 0 && sources[0].version() != "" {
		facts.Version, facts.Valkey = sources[0].version(), valkeyOf(sources)
	}
	_ = askOne(ctx, sources, factsTimeout, facts.readSettings) // the last known ones stay

	current := release{facts.Version, facts.Valkey.Version}
	if (commandsWanted || current != f.commandsOf) && facts.At >= f.nextCommandsAt && len(sources) > 0 {
		// HELLO and INFO need not wait for the commands.
		early := *facts
		f.pool.SetFacts(&early)
		f.commandsOf, f.nextCommandsAt = current, facts.At+minCommandsGap
		f.findCommands(ctx, sources, facts)
	}
	if commandsWanted {
		facts.CommandsAt = facts.At
	}
	f.pool.SetFacts(facts)
}

// valkeyOf takes sources in order of version.
func valkeyOf(sources []*source) Valkey {
	if slices.ContainsFunc(sources, func(s *source) bool { return s.version() != "" && s.valkeyVersion() == "" }) {
		return Valkey{}
	}
	return Valkey{Version: sources[0].valkeyVersion(), AsRedis: sources[0].info["server_mode"] == ""}
}

// findCommands keeps the last known commands if the servers cannot tell theirs
// just now, and goes back to the built-in table if they will not.
func (f *factFinder) findCommands(ctx context.Context, sources []*source, facts *Facts) {
	err := askOne(ctx, sources, commandsTimeout, facts.readCommands)
	refusal, refused := errors.AsType[*redisconn.Refusal](err)
	switch {
	case err == nil:
		f.refusing = false
	case refused && redisconn.WhyNotReady([]byte(refusal.Reply)) == "":
		if facts.Commands = nil; !f.refusing {
			f.refusing = true
			f.pool.log().Warn("the servers refuse COMMAND, so only the built-in commands are served; allow it for the pool's user",
				"built_in", "Redis "+command.RedisVersion+", Valkey "+command.ValkeyVersion, "error", err)
		}
	case refused:
		f.commandsOf = release{} // the next round asks again
	default:
		f.pool.log().Debug("COMMAND failed", "error", err)
	}
}

// readInfo asks all masters at once, and returns those that are alive.
func (f *factFinder) readInfo(ctx context.Context, table *Table) []*source {
	var sources []*source
	var asking sync.WaitGroup
	for _, server := range table.Masters {
		if !table.Config.Redis || table.Routes[server].Down != "" {
			continue
		}
		if f.links[server] == nil {
			f.links[server] = &factsLink{link: link{resolver: f.resolver}}
		}
		s := &source{server: server, link: f.links[server], target: routeTarget(table, server)}
		s.link.usedAt = Now()
		sources = append(sources, s)
		asking.Go(func() {
			if err := s.link.use(ctx, s.target, factsTimeout, s.readInfo); err != nil {
				f.pool.log().Debug("INFO failed", "server", table.Routes[server].Name, "error", err)
			}
		})
	}
	asking.Wait()
	return slices.DeleteFunc(sources, func(s *source) bool { return !s.alive })
}

func (s *source) readInfo(ctx context.Context, conn *redisconn.Conn) error {
	reply, err := conn.Do(ctx, "INFO")
	s.alive = err == nil || redisconn.IsRefusal(err)
	if err == nil {
		s.info = parseInfo(reply.Text)
	}
	return err
}

func parseInfo(text string) map[string]string {
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimRight(line, "\r\n"), ":"); ok && !strings.HasPrefix(name, "#") {
			fields[name] = value
		}
	}
	return fields
}

// compareVersions orders dotted numbers, with an unknown version last.
func compareVersions(a, b string) int {
	if a == "" || b == "" {
		return cmp.Compare(b, a)
	}
	return slices.CompareFunc(strings.Split(a, "."), strings.Split(b, "."), func(a, b string) int {
		x, _ := strconv.Atoi(a)
		y, _ := strconv.Atoi(b)
		return cmp.Compare(x, y)
	})
}

// askOne goes on to the next source only after a refusal, which costs no time.
// It returns the error of the last one that it asked.
func askOne(ctx context.Context, sources []*source, timeout time.Duration, talk func(context.Context, *redisconn.Conn) error) (err error) {
	for _, s := range sources[:min(len(sources), maxFactSources)] {
		if err = s.link.use(ctx, s.target, timeout, talk); !redisconn.IsRefusal(err) {
			break
		}
	}
	return err
}

// readSettings sends a command for each pattern, since only Redis 7 takes several.
func (f *Facts) readSettings(ctx context.Context, conn *redisconn.Conn) error {
	for _, pattern := range harmlessSettings {
		if err := conn.Send(ctx, "CONFIG", "GET", pattern); err != nil {
			return err
		}
	}
	settings := map[string]string{}
	for _, pattern := range harmlessSettings {
		reply, err := conn.Receive(ctx)
		if err != nil {
			return err
		}
		for name, value := range reply.Fields() {
			if asked, _ := path.Match(pattern, name); asked {
				settings[name] = value.Text
			}
		}
	}
	if len(settings) == 0 {
		return &redisconn.Refusal{Command: "CONFIG", Reply: "ERR"}
	}
	f.Config = settings
	return nil
}

func (f *Facts) readCommands(ctx context.Context, conn *redisconn.Conn) error {
	reply, err := conn.DoRaw(ctx, "COMMAND")
	if err != nil {
		return err
	}
	learned, err := command.Learn(reply)
	if err != nil { // a proxy in front of the server may answer anything
		return &redisconn.Refusal{Command: "COMMAND", Reply: "no list"}
	}
	f.Commands = learned
	return nil
}

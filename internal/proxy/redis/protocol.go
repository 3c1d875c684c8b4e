package redis

import (
	"log/slog"
	"slices"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
)

// strangerLimits apply before authentication. The first two are Redis's own.
var strangerLimits = resp.Limits{
	Args:         10,
	ArgBytes:     16 << 10,
	RequestBytes: 32 << 10,
	InlineBytes:  16 << 10,
	Hint:         " while unauthenticated",
}

// maxInlineBytes is Redis's limit on an inline command.
const maxInlineBytes = 64 << 10

// common is what all workers share of one pool. None of it is touched by a
// command that is merely forwarded.
type common struct {
	roster      roster
	scripts     scriptCache
	census      census
	guesses     guesses
	seamChannel seamChannel
}

// A protocol serves one pool on one worker.
type protocol struct {
	*common
	pool   *proxy.LocalPool
	log    *slog.Logger
	limits resp.Limits
	hub    hub

	table      *topology.Table // the last that it was told of
	movedEpoch uint64          // of the last table in which keys may have changed owner

	// These follow the configuration.
	config *config.Pool
	users  []config.User // who may log in

	learned *command.Learned // what the servers say of their commands, as last seen
	// plain says, by command.Index, that a built-in command is served as the
	// table has it: the pool allows it, and the servers do not differ.
	plain []bool

	warned         map[warning]bool
	seenScripts    seenScripts
	commandsReadAt time.Duration
	rotation       int // varies the choice of MergeAny

	// Scratch space, shared by the sessions: nothing in it outlives a call.
	request, other resp.Request
	scatter        proxy.Scatter
	plan           transactionPlan
	keys           []int
	parts          []part
	out            []byte
	line           [resp.MaxLineBytes]byte
	peeked         [peekBytes]byte
}

// New returns the protocol of one Redis pool.
func New() proxy.NewProtocol {
	shared := new(common)
	return func(env proxy.Env) proxy.Protocol {
		p := &protocol{
			common: shared,
			pool:   env.Pool,
			log:    env.Log,
			warned: map[warning]bool{},
			limits: resp.Limits{
				Args:         env.Limits.Args,
				ArgBytes:     resp.MaxBulkBytes,
				RequestBytes: env.Limits.RequestBytes,
				InlineBytes:  maxInlineBytes,
				Hint:         ", the limit at this --max-memory",
			},
		}
		p.hub.protocol = p
		p.TableChanged()
		return p
	}
}

func (p *protocol) TableChanged() {
	table := p.pool.Table()
	if p.table != nil && !placesAlike(p.table, table) {
		p.movedEpoch = table.Epoch
	}
	if p.table = table; table.Config != p.config {
		p.configure(table.Config)
	}
	p.hub.followTable()
}

// placesAlike reports whether every key is sure to have stayed where it was. A
// table that this worker never saw may have had other servers or another database.
func placesAlike(old, table *topology.Table) bool {
	if old.Placement != table.Placement {
		return false
	}
	was, is := old.Config, table.Config
	if is == was || is.Cluster {
		return true
	}
	return table.Epoch == old.Epoch+1 && was.RedisDB == is.RedisDB && was.RedisDBStrict == is.RedisDBStrict &&
		slices.Equal(was.Servers, is.Servers)
}

func (p *protocol) configure(cfg *config.Pool) {
	p.config = cfg
	p.setUsers()
	p.findPlainCommands()
}

func (p *protocol) whyBarred(cmd *command.Command) string { return whyBarredBy(p.config, cmd) }

func whyBarredBy(cfg *config.Pool, cmd *command.Command) string {
	switch {
	case cmd.Among(cfg.DenyCommands):
		return "it is in the pool's deny_commands"
	case cmd.Flags&command.Guarded != 0 && !slices.Contains(cfg.AllowCommands, cmd.Name):
		return "it is not in the pool's allow_commands"
	default:
		return cmd.Refusal
	}
}

func (p *protocol) NewSession(c *proxy.Client) proxy.Session {
	p.followLearned()
	s := &session{protocol: p, client: c}
	p.roster.add(&s.identity, p.pool.NewClientID(), c, p.pool.Now())
	s.logOut()
	return s
}

func (*protocol) Commands() []string {
	names := []string{"other"}
	for _, cmd := range command.All() {
		names = append(names, cmd.Name)
	}
	return names
}

func (*protocol) AppendError(dst []byte, text string) []byte {
	return resp.AppendError(dst, "ERR ", text)
}

// keptScratch is the most elements that a scratch slice keeps between requests.
const keptScratch = 16 << 10

// reuse empties a scratch slice, or drops one that an unusual request grew.
func reuse[T any](scratch []T) []T {
	if cap(scratch) > keptScratch {
		return nil
	}
	return scratch[:0]
}

package command

import (
	"slices"
	"strings"
)

// The reasons for a refusal.
const (
	administers    = "it administers one server, so send it to that server"
	describes      = "it describes one server, so send it to that server"
	usesConnection = "it concerns a server connection, which clients share"
	leavesPool     = "it moves keys where the proxy would not look for them"
	waits          = "a server would count the writes of a shared connection, not this client's"
	needsSub       = "it needs a known subcommand"
)

var (
	local = strings.Fields(`
		auth echo hello ping quit reset select
		client|caching client|getname client|getredir client|id client|info client|list
		client|setinfo client|setname client|tracking client|trackinginfo
		acl|whoami slowlog|get slowlog|len slowlog|reset config|get info role asking cluster readonly readwrite
		scan script|exists script|flush script|load
		discard exec multi unwatch watch
		psubscribe publish punsubscribe spublish ssubscribe subscribe sunsubscribe unsubscribe
		pubsub|channels pubsub|numpat pubsub|numsub pubsub|shardchannels pubsub|shardnumsub`)

	split = map[string]Merge{
		"mget": MergeArray,
		"mset": MergeOK,
		"del":  MergeSum, "exists": MergeSum, "touch": MergeSum, "unlink": MergeSum,
	}

	broadcast = map[string]Merge{
		"dbsize": MergeSum, "keys": MergeJoin, "randomkey": MergeAny,
		"flushall": MergeOK, "flushdb": MergeOK,
		"function|delete": MergeOK, "function|flush": MergeOK, "function|restore": MergeOK,
		"function|load": MergeSame,
		"function|kill": MergeKilled, "script|kill": MergeKilled,
	}

	// keyless commands get the same answer from any server.
	keyless = strings.Fields(`
		command command|count command|docs command|getkeys command|getkeysandflags command|info command|list
		function|dump function|list function|stats lolwut time
		client|help command|help function|help object|help pubsub|help script|help xgroup|help xinfo|help`)

	// refusals holds what the server's flags do not give away. A command's
	// reason also covers those of its subcommands that no table names and that
	// have no keys.
	refusals = map[string]string{
		"wait": waits,

		"acl": administers, "config": administers, "module": administers, "swapdb": administers,

		"lastsave": describes, "latency": describes, "memory": describes, "slowlog": describes,

		"client": usesConnection, "script|debug": usesConnection, "restore-asking": usesConnection,

		"migrate": leavesPool,

		"function": needsSub, "object": needsSub, "pubsub": needsSub, "script": needsSub,
		"xgroup": needsSub, "xinfo": needsSub,
	}

	policyFlags = map[Flags]string{
		Script:     "eval eval_ro evalsha evalsha_ro fcall fcall_ro",
		Guarded:    "flushall flushdb keys",
		Subscribed: "ping psubscribe punsubscribe quit reset ssubscribe subscribe sunsubscribe unsubscribe",
		Immediate:  "discard exec multi quit reset watch",
		Queueable:  "echo ping publish spublish unwatch",
		OneServer:  "info role scan script|exists script|flush script|load",
		MasterOnly: "pfcount touch",
		Fetches:    "get getdel getex hget hmget mget",
		Everyone: `acl|whoami asking auth client|caching client|getname client|getredir client|id client|info client|setinfo
			client|setname client|tracking client|trackinginfo cluster command config|get discard echo exec hello info multi
			ping punsubscribe quit readonly readwrite reset role select sunsubscribe time unsubscribe unwatch`,
	}
)

// addNewer adds what clients send on connecting that is newer than the server
// that described the commands.
func addNewer() {
	client := commands[slices.IndexFunc(commands, func(c *Command) bool { return c.Name == "client" })]
	if client.Subcommand([]byte("setinfo")) == nil {
		client.subcommands = append(client.subcommands, &Command{Name: "client|setinfo", Arity: 4})
	}
}

// applyPolicy decides the route of c and of its subcommands. A keyless command
// that no table names stays Refused without a reason, which a test reports.
func (c *Command) applyPolicy() {
	for flag, names := range policyFlags {
		if c.Among(strings.Fields(names)) {
			c.Flags |= flag
		}
	}
	c.decideRoute()
	for _, sub := range c.subcommands {
		sub.applyPolicy()
		if sub.Route == Refused && sub.Refusal == "" && c.Refusal != needsSub {
			sub.Refusal = c.Refusal
		}
	}
}

func (c *Command) decideRoute() {
	switch {
	case c.Among(local):
		c.Route = Local
	case refusals[c.Name] != "":
		c.Refusal = refusals[c.Name]
	case c.Flags&Admin != 0:
		c.Refusal = administers
	case c.Flags&PubSub != 0:
	case c.Flags&Blocking != 0:
		c.Route = Blocks
	case split[c.Name] != MergeNone:
		c.Route, c.Merge, c.KeyStep = Split, split[c.Name], c.keys[0].step
	case broadcast[c.Name] != MergeNone:
		c.Route, c.Merge = Broadcast, broadcast[c.Name]
	case slices.Contains(keyless, c.Name):
		c.Route = Keyless
	case slices.Equal(c.keys, firstKey) && c.Name != "sort_ro": // it has patterns too
		c.Route = FirstKey
	case len(c.keys) > 0:
		c.Route = Keys
	}
}

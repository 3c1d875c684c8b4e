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
	keepsState     = "it relies on fields that were prepared on one server connection, which clients share; use HSET"
	needsSub       = "it needs a known subcommand"
)

var (
	local = strings.Fields(`
		auth echo hello ping quit reset select
		client|caching client|capa client|getname client|getredir client|id client|info client|list
		client|setinfo client|setname client|tracking client|trackinginfo
		acl|whoami slowlog|get slowlog|len slowlog|reset config|get info role asking cluster readonly readwrite
		scan script|exists script|flush script|load
		discard exec multi unwatch watch
		psubscribe publish punsubscribe spublish ssubscribe subscribe sunsubscribe unsubscribe
		pubsub|channels pubsub|numpat pubsub|numsub pubsub|shardchannels pubsub|shardnumsub`)

	split = map[string]Merge{
		"mget": MergeArray, "json.mget": MergeArray,
		"mset": MergeOK, "msetex": MergeSame,
		"del": MergeSum, "exists": MergeSum, "touch": MergeSum, "unlink": MergeSum,
	}

	broadcast = map[string]Merge{
		"dbsize": MergeSum, "keys": MergeJoin, "randomkey": MergeAny,
		"flushall": MergeOK, "flushdb": MergeOK,
		"function|delete": MergeOK, "function|flush": MergeOK, "function|restore": MergeOK,
		"function|load": MergeSame,
		"function|kill": MergeSuccess, "script|kill": MergeSuccess, "script|show": MergeSuccess,
		"function|stats": MergeRunning,
	}

	// labelSearches find time series by their labels.
	labelSearches = strings.Fields("ts.mget ts.mrange ts.mrevrange ts.queryindex ts.querylabels")

	// keyless commands get the same answer from any server.
	keyless = strings.Fields(`
		command command|count command|docs command|getkeys command|getkeysandflags command|info command|list
		function|dump function|list lolwut time
		client|help command|help function|help object|help pubsub|help script|help xgroup|help xinfo|help`)

	// refusals holds what the server's flags do not give away. A command's
	// reason also covers those of its subcommands that no table names and that
	// have no keys.
	refusals = map[string]string{
		"wait": waits, "waitaof": waits,

		"himport": keepsState, "himport|set": keepsState,

		"acl": administers, "config": administers, "module": administers, "swapdb": administers,
		"backup": administers, "ft.config": administers, "trimslots": administers,

		"lastsave": describes, "latency": describes, "memory": describes, "slowlog": describes,
		"bless|scan": describes, "clusterscan": describes, "commandlog": describes, "hotkeys": describes,

		"client": usesConnection, "script|debug": usesConnection, "restore-asking": usesConnection,

		"migrate": leavesPool,

		"function": needsSub, "object": needsSub, "pubsub": needsSub, "script": needsSub,
		"xgroup": needsSub, "xinfo": needsSub, "bless": needsSub, "ft.cursor": needsSub,
	}

	policyFlags = map[Flags]string{
		Script:      "eval eval_ro evalsha evalsha_ro fcall fcall_ro",
		Guarded:     "flushall flushdb keys",
		Subscribed:  "ping psubscribe punsubscribe quit reset ssubscribe subscribe sunsubscribe unsubscribe",
		Immediate:   "discard exec multi quit reset watch",
		Queueable:   "echo function|stats ping publish spublish unwatch",
		OneServer:   "info role scan script|exists script|flush script|load",
		MasterOnly:  "ft.aggregate ft.cursor ft.hybrid pfcount touch",
		Fetches:     "get getdel getex hget hmget mget",
		BlockOption: "ts.read xread xreadgroup",
		WhileBusy:   "function|kill function|stats script|kill",
		Varies:      "multi watch", // Valkey 8 gives them NoMulti
		Everyone: `acl|whoami asking auth client|caching client|capa client|getname client|getredir client|id client|info
			client|setinfo client|setname client|tracking client|trackinginfo cluster command config|get discard echo exec hello info multi
			ping punsubscribe quit readonly readwrite reset role select sunsubscribe time unsubscribe unwatch`,
	}
)

// searches reports whether a module's command works on whatever keys a server
// has. Some versions of these modules declare an index's name as a key.
func searches(name string) bool {
	if strings.HasPrefix(name, "ft.") || strings.HasPrefix(name, "_ft.") {
		return !strings.HasPrefix(name, "ft.sug") && !strings.HasPrefix(name, "ft.config") // suggestions are in a key
	}
	return slices.Contains(labelSearches, name)
}

// applyPolicy decides the route of c and of its subcommands. A keyless command
// that no table names stays Refused without a reason, which a test reports.
func (c *Command) applyPolicy() {
	for flag, names := range policyFlags {
		if c.Among(strings.Fields(names)) {
			c.Flags |= flag
		}
	}
	if c.Name == "client|setinfo" { // clients send it as they connect, and it needs no server
		c.Flags &^= Newer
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
	case c.Flags&(Blocking|BlockOption) != 0:
		c.Route = Blocks
	case split[c.Name] != MergeNone:
		c.Route, c.Merge = Split, split[c.Name]
	case broadcast[c.Name] != MergeNone:
		c.Route, c.Merge = Broadcast, broadcast[c.Name]
	case searches(c.Name):
		c.Route = Searches
	case slices.Contains(keyless, c.Name):
		c.Route = Keyless
	case slices.Equal(c.keys, firstKey) && c.Name != "sort_ro": // it has patterns too
		c.Route = FirstKey
	case len(c.keys) > 0:
		c.Route = Keys
	}
}

package command

import "slices"

// The reasons for a refusal.
const (
	blocks         = "it can block a connection that other clients share"
	transaction    = "a transaction needs a connection of its own"
	publishes      = "publish/subscribe needs connections of its own"
	administers    = "it administers one server, so send it to that server"
	describes      = "it describes one server, so send it to that server"
	usesConnection = "it concerns a server connection, which clients share"
	crossesDB      = "it reaches outside the pool's database"
	wholeKeyspace  = "it covers the whole keyspace, which is spread over the servers"
	managesScripts = "each server keeps its own scripts and functions, so send it to each"
	clustered      = "the pool is not a Redis Cluster"
	needsSub       = "it needs a known subcommand"
)

var (
	local = map[string]ID{"auth": Auth, "echo": Echo, "ping": Ping, "quit": Quit, "select": Select}

	split = map[string]Merge{
		"mget": MergeArray,
		"mset": MergeOK,
		"del":  MergeSum, "exists": MergeSum, "touch": MergeSum, "unlink": MergeSum,
	}

	// keyless commands get the same answer from any server.
	keyless = []string{
		"command", "command|count", "command|docs", "command|getkeys", "command|getkeysandflags",
		"command|help", "command|info", "command|list",
		"lolwut", "time", "object|help", "xgroup|help", "xinfo|help",
	}

	// refusals holds what the server's flags do not give away. A command's
	// reason also covers those of its subcommands that have no keys.
	refusals = map[string]string{
		"wait": blocks,

		"discard": transaction, "exec": transaction, "multi": transaction,
		"unwatch": transaction, "watch": transaction,

		"pubsub": publishes,

		"acl": administers, "config": administers, "module": administers,

		"info": describes, "lastsave": describes, "latency": describes,
		"memory": describes, "role": describes, "slowlog": describes,

		"client": usesConnection, "hello": usesConnection, "reset": usesConnection,

		"migrate": crossesDB, "move": crossesDB, "swapdb": crossesDB,

		"dbsize": wholeKeyspace, "flushall": wholeKeyspace, "flushdb": wholeKeyspace,
		"keys": wholeKeyspace, "randomkey": wholeKeyspace, "scan": wholeKeyspace,

		"function": managesScripts, "script": managesScripts,

		"asking": clustered, "cluster": clustered, "readonly": clustered,
		"readwrite": clustered, "restore-asking": clustered,

		"object": needsSub, "xgroup": needsSub, "xinfo": needsSub,
	}
)

// applyPolicy decides the route of c and of its subcommands. A keyless command
// that no table names stays Refused without a reason, which a test reports.
func (c *Command) applyPolicy() {
	c.Refusal = c.refusal()
	switch {
	case c.Refusal != "":
		c.Route = Refused
	case local[c.Name] != Other:
		c.Route, c.ID = Local, local[c.Name]
	case split[c.Name] != MergeNone:
		c.Route, c.Merge, c.KeyStep = Split, split[c.Name], c.keys[0].step
	case slices.Contains(keyless, c.Name):
		c.Route = Keyless
	case slices.Equal(c.keys, firstKey):
		c.Route = FirstKey
	case len(c.keys) > 0:
		c.Route = Keys
	}
	for _, sub := range c.subcommands {
		sub.applyPolicy()
		if sub.Route == Refused && sub.Refusal == "" && c.Refusal != needsSub {
			sub.Refusal = c.Refusal
		}
	}
}

func (c *Command) refusal() string {
	switch {
	case refusals[c.Name] != "":
		return refusals[c.Name]
	case c.Flags&Blocking != 0:
		return blocks
	case c.Flags&PubSub != 0:
		return publishes
	case c.Flags&Admin != 0:
		return administers
	}
	return ""
}

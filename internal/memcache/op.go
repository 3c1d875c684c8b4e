// Package memcache frames memcached's text, meta and binary protocols. Meta
// commands are lines of the text protocol, and share its scanners.
//
// It has two duties. A request that it accepts gets exactly one reply from
// memcached and leaves the connection in step, whatever the client sent: the
// line to forward is rebuilt from the parsed values, never copied. A request
// that it refuses gets the line that memcached 1.6 gives, or the same silence
// under noreply, and the stream goes on where memcached's does.
package memcache

import "slices"

// Op is a command. A binary opcode counts as the text command that does the same.
type Op uint8

// The commands. Retrieval, Storage and Meta rely on their order.
const (
	OpNone Op = iota // not a command that the proxy serves
	OpGet
	OpGets
	OpGat
	OpGats
	OpSet
	OpAdd
	OpReplace
	OpAppend
	OpPrepend
	OpCas
	OpIncr
	OpDecr
	OpTouch
	OpDelete
	OpVersion
	OpVerbosity
	OpQuit
	OpStats
	OpFlushAll
	OpMetaNoop
	OpMetaDebug
	OpMetaGet
	OpMetaSet
	OpMetaDelete
	OpMetaArithmetic

	// Ops is the number of commands, OpNone included.
	Ops
)

var opNames = [...]string{
	OpNone: "none", OpGet: "get", OpGets: "gets", OpGat: "gat", OpGats: "gats",
	OpSet: "set", OpAdd: "add", OpReplace: "replace", OpAppend: "append", OpPrepend: "prepend", OpCas: "cas",
	OpIncr: "incr", OpDecr: "decr", OpTouch: "touch", OpDelete: "delete",
	OpVersion: "version", OpVerbosity: "verbosity", OpQuit: "quit", OpStats: "stats", OpFlushAll: "flush_all",
	OpMetaNoop: "mn", OpMetaDebug: "me", OpMetaGet: "mg", OpMetaSet: "ms", OpMetaDelete: "md", OpMetaArithmetic: "ma",
}

// Commands lists the names of the commands from OpGet on, in order.
func Commands() []string { return slices.Clone(opNames[OpGet:]) }

// String returns the command's name.
func (o Op) String() string {
	if int(o) >= len(opNames) {
		o = OpNone
	}
	return opNames[o]
}

// Retrieval reports whether the command takes many keys and is answered by VALUE blocks and END.
func (o Op) Retrieval() bool { return OpGet <= o && o <= OpGats }

// Storage reports whether the command is set or one of its five relatives.
func (o Op) Storage() bool { return OpSet <= o && o <= OpCas }

// Meta reports whether the command takes meta flags and echoes some in its reply.
func (o Op) Meta() bool { return o >= OpMetaGet }

// hasBlock reports whether a data block follows the command's line.
func (o Op) hasBlock() bool { return o.Storage() || o == OpMetaSet }

// touches reports whether a retrieval has an expiry before its keys.
func (o Op) touches() bool { return o == OpGat || o == OpGats }

func lookupOp(name []byte) Op {
	switch string(name) { // those that carry the traffic skip the search
	case "get":
		return OpGet
	case "set":
		return OpSet
	case "mg":
		return OpMetaGet
	case "ms":
		return OpMetaSet
	}
	for op := OpGets; op < Ops; op++ {
		if string(name) == opNames[op] {
			return op
		}
	}
	return OpNone
}

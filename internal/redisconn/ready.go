package redisconn

import "bytes"

// Full is what a server at maxclients tells a new connection before it closes it.
const Full = "max number of clients reached"

// notReady has the beginnings of the errors with which a server turns down nearly
// every command, and a fixed text for each, which repeats nothing that a peer sent.
var notReady = []struct{ prefix, cause string }{
	{"LOADING ", "LOADING the dataset"},
	{"BUSY ", "BUSY with a script"},
	{"MASTERDOWN ", "MASTERDOWN, its link with its master is down"},
	{"DENIED ", "DENIED by protected mode"},
	{"ERR max number of clients ", Full}, // a cluster's node words the rest in its own way
}

// WhyNotReady returns the cause if an error reply, without its "-", is about the
// server's state rather than the command. Otherwise it returns "".
func WhyNotReady(reply []byte) string {
	for _, n := range notReady {
		if bytes.HasPrefix(reply, []byte(n.prefix)) {
			return n.cause
		}
	}
	return ""
}

// Package sim runs the real core on a fake clock and network, and checks the
// promise: every request that is owed a reply gets exactly one, in order, or
// its connection is closed for a reason; no reply reaches the wrong client; one
// client's commands on one key run in order; and nothing runs twice.
//
// A seed decides the scenario and every step of it, so a failure replays exactly:
//
//	go test ./internal/sim -run TestSeeds -seed 1234
//
// To see that the checks work, plant bugs in the core and have each one caught:
//
//	go test ./internal/sim -run TestPlantedBugs -plant -v
//
// The parts, of which only the workers and their topology.Pool are real:
//
//	client ── socket ── engine + proxy.Worker ── socket ── link ── server
//	   └───────────────────── ledger ─────────────────────────┘
//
// A key such as {3}d17 is a hash tag, a letter for its slot and the id of a
// request. The tag decides where it goes, and a server keeps one value per slot.
// So a server knows whose command it runs, a read included, and notes the outcome
// in the ledger. The client then accepts that outcome and no other, unless a
// fault excuses an error. Where the proxy compares keys by name, they are stable:
// the id is in an argument instead.
//
// A Redis run may add features, each with checks of its own:
//
//	dialects      a connection is in the state that each request's client asked for, and has no other's
//	transactions  one runs whole on a server, and never once its watch is lost
//	blocking      an element reaches the client that popped it; a waiter that left is released
//	scripts       NOSCRIPT reaches a client only if the script cannot be loaded in order
//	messages      none comes twice, and without a fault none is lost or out of order
//	caching       a value that has changed is invalidated, whatever the faults
//
// Its servers may then also be a cluster whose slots migrate, or be under
// Sentinel, and fail over. No client sees a redirect, and a migration is no
// fault: it excuses no error. Replicas are never behind. The monitor plays the
// control plane. In a memcached run, clients mix text, meta and binary.
//
// Any run may reload its configuration: servers come, go and change weight or
// address, and server_connections, timeout and redis_auth change. Each worker is
// told at a time of its own. A reload is no fault either. A client's commands on
// a key keep their order from one server to the next, a waiter follows its key,
// and only the connections that the reload concerns are closed. It may end a
// watch, and if it changes the servers, messages may be lost or reordered.
//
// With several workers, clients are transferred between them at any time, which
// is no fault and must go unnoticed.
//
// A run has three acts. Clients and faults play until nothing is left to
// happen; then new clients must be served without an error; then the workers
// rest or close, and must hold nothing.
//
// What only rare seeds reach is also played by hand, in conversation_test.go.
//
// To cover a new command, add an action to its protocol's workload and a row to
// the server's commands. Requests that belong together are a script, and a new
// protocol is a dialect. A new fault is declared in event.go and struck where it
// happens.
package sim

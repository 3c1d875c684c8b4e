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
//	go test ./internal/sim -run TestPlantedBugs -plant -v -timeout 30m
//
// The parts, of which only the workers and their topology.Pool are real:
//
//	client ── socket ── engine + proxy.Worker ── socket ── link ── server
//	   └───────────────────── ledger ─────────────────────────┘
//
// A key is written {slot}id. The hash tag makes the slot decide where it goes,
// and a server keeps one value per slot; the id names the request. So a server
// knows whose command it runs, a read included, and notes the outcome in the
// ledger. The client then accepts that outcome and no other, unless a fault
// excuses an error.
//
// A run has three acts. Clients and faults play until nothing is left to
// happen; then new clients must be served without an error; then the workers
// close, and must hold nothing.
//
// To cover a new command, add an action to its protocol's workload and a row to
// the server's commands. A new protocol is a dialect. A new fault is declared in
// event.go and struck where it happens.
package sim

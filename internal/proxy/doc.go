// Package proxy is the core: clients, backends, reply order, timeouts and flow
// control. It has no socket and no clock, and it knows no command.
//
// An engine drives a [Worker] in turns:
//
//	w.Begin(now)
//	w.Accept, Connected, Received, Wrote, Ended, Failed   // what happened
//	w.Settle()                                            // timers and memory
//	for c := w.NextChanged(); c != nil; ... {             // what to do about it
//		// dial, write, start or stop reading, or close, as c now asks
//	}
//	// wait for the sockets, until w.Deadline(), and for at least w.Pause()
//
// The core never calls the engine, so no call re-enters another. What the bytes
// mean is left to a [Protocol].
//
// A request passes through client_serve.go, route.go (where its key is), send.go,
// backend.go, backend_reply.go and reply.go (the client's order). The other files
// are what can happen beside that:
//
//   - several servers for one request: split.go, scatter.go
//   - a failure: backend_deadline.go, backend_lost.go, and with kept.go, resend.go
//   - a connection of one's own: exclusive.go, backend_owned.go, push.go
//   - large values: room.go
//   - too much at once: limits.go, memory.go, upload.go, batch.go
//   - a new table or process: reload.go, handover.go
//   - keeping count: counts.go, observe.go
package proxy

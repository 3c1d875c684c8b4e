// Package proxy is the core: clients, backends, reply order, timeouts and flow
// control. It has no socket and no clock, and it knows no command.
//
// An engine drives a [Worker] in turns:
//
//	w.Begin(now)
//	w.Accept, Connected, Received, Wrote, Ended, Failed   // what happened
//	w.Settle()                                            // timers and memory
//	for c := w.NextChanged(); c != nil; ... {             // what to do about it
//		// dial, write, pause, resume or close, as c now asks
//	}
//	// wait for the sockets, until w.Deadline(), and for at least w.Pause()
//
// The core never calls the engine, so no call re-enters another. What the bytes
// mean is left to a [Protocol].
package proxy

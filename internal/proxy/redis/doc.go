// Package redis says what Redis commands mean to the proxy: where each goes, how
// it is split and merged, and which are answered on the spot.
//
// There is a protocol for each pool and worker, a session for each client, and a
// link for each connection to a server. A request is identified (identify.go,
// permit.go) and then, by its command's route:
//
//	forwarded whole        forward.go, order.go, and resend.go if it is refused
//	split or broadcast     split.go, recipe.go, merge.go
//	queued for EXEC        transaction.go, exec.go, exec_merge.go
//	given to a handler     local.go lists them
//
// A request borrows the client's input until Serve returns. One that must wait
// is postponed and served again from the start, so a handler does nothing before
// a wait that it could not do twice, or checks session.waitingSince.
//
// The hub files carry subscriptions, the tracking files client-side caching, and
// the move files a session's way to another process.
package redis

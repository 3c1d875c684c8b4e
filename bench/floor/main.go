// Command floor is the least that a sharding proxy for Redis can do: it frames
// requests, hashes their keys, forwards them and returns the replies in order.
// The benchmark measures nuthatch against it, on the same engine, to show how
// much of the cost of a request is nuthatch's own.
//
// It has one thread, takes the first argument of every command for its key, bounds
// neither time nor memory, and exits when it loses a server.
//
//	floor uring|epoll LISTEN SERVER...
package main

import (
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("floor: ")
	if len(os.Args) < 4 {
		log.Fatal("usage: floor uring|epoll LISTEN SERVER...")
	}
	log.Fatal(serve(os.Args[1], os.Args[2], os.Args[3:]))
}

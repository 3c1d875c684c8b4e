// Package test holds the end-to-end suite. It builds the real binary and sees
// it only as a user does: through sockets, signals, files and its log. The
// references are real servers and twemproxy's nutcracker, all of which must be
// installed.
//
// Most tests run once for each engine and worker count. To choose some:
//
//	go test -race ./test -run 'TestChaos/epoll/workers=3'
package test

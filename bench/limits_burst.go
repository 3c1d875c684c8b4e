package main

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"nuthatch/internal/testbed"
)

// pour writes chunk count times, or until the peer hangs up, and adds the
// bytes to progress.
func pour(c *testbed.Conn, chunk string, count int, progress *atomic.Int64) {
	for range count {
		if c.Write(chunk) != nil {
			return
		}
		progress.Add(int64(len(chunk)))
	}
}

// awaitStall returns progress once it and the proxy's peak RSS have stood
// still for a second. Writers can finish early, into the kernel's buffers.
func (s subject) awaitStall(progress func() int64) int64 {
	for {
		before, peak := progress(), peakRSSMiB(s.t, s.Process)
		time.Sleep(time.Second)
		if progress() == before && peakRSSMiB(s.t, s.Process) == peak {
			return before
		}
	}
}

// countOKs reads up to want replies and returns how many were +OK before the
// first that was not. It then hangs up, which releases a blocked writer.
func countOKs(c *testbed.Conn, want int) int {
	defer c.Close()
	for n := range want {
		if c.Reader.Buffered() < len(testbed.OK) {
			c.Within(testbed.Patience)
		}
		if line, _ := c.Reader.ReadSlice('\n'); string(line) != testbed.OK {
			return n
		}
	}
	return want
}

// stalledBackend writes at a frozen server until the proxy takes no more, then
// thaws it so that the rest of the flood passes through.
func stalledBackend(clients, valueBytes int) func(lab) []figure {
	return func(l lab) []figure {
		servers := l.redis(1)
		s := l.proxy(testbed.Addrs(servers), budgetFlag)
		request := testbed.Request("SET", "k", strings.Repeat("v", valueBytes))
		perChunk := max(1, 64<<10/len(request))
		chunk := strings.Repeat(request, perChunk)
		chunks := max(1, l.floodBytes/clients/len(chunk))

		servers[0].Pause()
		var progress, stored atomic.Int64
		var running sync.WaitGroup
		for range clients {
			c := s.dial()
			running.Go(func() { pour(c, chunk, chunks, &progress) })
			running.Go(func() { stored.Add(int64(countOKs(c, chunks*perChunk))) })
		}
		taken := s.awaitStall(progress.Load)
		servers[0].Resume()
		running.Wait()

		total := int64(clients * chunks * perChunk)
		lost := figure{name: "writes lost", value: float64(total - stored.Load()), limit: 1, note: fmt.Sprintf("of %d", total)}
		return append(s.afterBurst(fmt.Sprintf("%d MiB written during the stall, socket buffers included", taken/mib)), lost)
	}
}

func deafClient(valueBytes int) func(lab) []figure {
	return func(l lab) []figure {
		const perChunk = 64
		servers := l.redis(1)
		s := l.proxy(testbed.Addrs(servers), budgetFlag)
		c := s.dial()
		c.Want(testbed.OK, "SET", "k", strings.Repeat("v", valueBytes))
		pour(c, strings.Repeat(testbed.Request("GET", "k"), perChunk), max(1, l.floodBytes/valueBytes/perChunk), new(atomic.Int64))
		s.awaitStall(func() int64 { return int64(servers[0].Info("cmdstat_get")) })
		note := "the client was left open"
		if s.Logged("closing client") != "" {
			note = "the client was closed"
		}
		c.Close()
		return s.afterBurst(note)
	}
}

func partialRequests(clients int) func(lab) []figure {
	return func(l lab) []figure {
		s := l.proxy(testbed.Addrs(l.redis(1)), budgetFlag)
		chunk := strings.Repeat("v", 64<<10)
		chunks := max(1, l.floodBytes/clients/len(chunk))
		var progress atomic.Int64
		var running sync.WaitGroup
		conns := make([]*testbed.Conn, clients)
		for i := range conns {
			conns[i] = s.dial()
			conns[i].Send(fmt.Sprintf("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$%d\r\n", chunks*len(chunk)+1))
			running.Go(func() { pour(conns[i], chunk, chunks, &progress) })
		}
		taken := s.awaitStall(progress.Load)
		for _, c := range conns {
			c.Close()
		}
		running.Wait()
		return s.afterBurst(fmt.Sprintf("%d MiB written; %d clients closed", taken/mib, strings.Count(s.Log(), "closing client")))
	}
}

// hugeReply answers with an array, since one string may be refused on its
// declared length alone.
func hugeReply(l lab) []figure {
	mock := testbed.StartMock(l.t)
	s := l.proxy([]testbed.Addr{mock.Addr}, budgetFlag)
	c := s.dial()
	request := testbed.Request("LRANGE", "k", "0", "-1")
	c.Send(request)
	c.CloseWrite()
	backend := mock.Expect(request)
	backend.Send(fmt.Sprintf("*%d\r\n", l.floodBytes/mib))
	var progress atomic.Int64
	var running sync.WaitGroup
	running.Go(func() { pour(backend, testbed.Bulk(strings.Repeat("v", mib)), l.floodBytes/mib, &progress) })
	received, _ := io.Copy(io.Discard, c.Within(testbed.Patience)) // a reset is one fair outcome
	running.Wait()
	return s.afterBurst(fmt.Sprintf("%d MiB sent; the client received %d bytes", progress.Load()/mib, received))
}

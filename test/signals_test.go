package test

import (
	"os"
	"strconv"
	"syscall"
	"testing"

	"nuthatch/internal/testbed"
)

func TestStopSignalsDrainCleanUpAndExitZero(t *testing.T) {
	everywhere(t, func(t variant) {
		for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
			mock := testbed.StartMock(t)
			pool := t.redisPool([]testbed.Addr{mock.Addr})
			pool.Listen = testbed.Unix(t)
			p := t.start(pool, "--drain-timeout=1m")
			t.wantEqual("pid file", testbed.ReadFile(p.PidFile), strconv.Itoa(p.Pid()))
			idle, waiting := p.dialEachWorker(), p.dial()
			waiting.Send(get("a") + get("b"))
			backend := mock.Expect(get("a") + get("b"))

			p.Signal(signal)
			for _, c := range idle {
				c.ExpectClosed()
				c.Close()
			}
			t.wantEqual("accepts clients while draining", p.addr.Accepts(), false)
			replies := testbed.Nil + testbed.Bulk(pattern("b", 1<<20))
			sendAside(backend, replies)
			waiting.Expect(replies)
			waiting.ExpectClosed()
			t.wantEqual("exit status", p.Wait(), 0)
			t.wantGone(p.PidFile, p.addr.Path)
		}
	})
}

func TestDrainGivesUpOnAHungServer(t *testing.T) {
	everywhere(t, func(t variant) {
		mock := testbed.StartMock(t)
		p := t.start(t.redisPool([]testbed.Addr{mock.Addr}), "--drain-timeout=100ms")
		c := p.dial()
		c.Send(get("k"))
		mock.Expect(get("k"))
		t.wantEqual("exit status", p.Stop(), 0)
		c.ExpectClosed()
		t.wantGone(p.PidFile)
	})
}

func TestHangUpReopensTheLog(tt *testing.T) {
	t := byDefault(tt)
	p := t.start(t.idlePool())
	c := p.dial()
	rotated := p.LogFile + ".1"
	testbed.Check(t, os.Rename(p.LogFile, rotated))
	p.Signal(syscall.SIGHUP)
	p.AwaitLog("reopened")

	c.Want(refused, "GET", "k")
	p.AwaitLog("Connection refused")
	t.wantContains(testbed.ReadFile(rotated), "msg=started")
}

func TestSignalsChangeTheLogLevel(tt *testing.T) {
	t := byDefault(tt)
	p := t.start(t.idlePool())
	p.Signal(syscall.SIGTTIN)
	p.AwaitLog("verbosity=6")
	for _, want := range []string{"verbosity=5", "verbosity=4"} {
		p.Signal(syscall.SIGTTOU)
		p.AwaitLog(want)
	}
	t.wantEqual("exit status", p.Stop(), 0)
	t.wantEqual("INFO line at verbosity 4", p.Logged("draining"), "")
}

func TestOtherSignalsLeaveTheProxyServing(t *testing.T) {
	everywhere(t, func(t variant) {
		p, _ := t.overRedis(1)
		clients := p.dialEachWorker()
		p.Signal(syscall.SIGPIPE)
		p.Signal(syscall.SIGUSR1)
		p.AwaitLog("reloaded", "SIGUSR1")
		// Being stopped and continued interrupts the workers' waits.
		p.Pause()
		p.Resume()
		for i, c := range clients {
			c.Want(testbed.Int(i+1), "INCR", "n")
		}
	})
}

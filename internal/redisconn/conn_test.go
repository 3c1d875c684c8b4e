package redisconn

import (
	"context"
	"errors"
	"testing"
	"time"

	"nuthatch/internal/respvalue"
	"nuthatch/internal/testbed"
)

func connect(t *testing.T, o testbed.ServerOptions) *Conn {
	t.Helper()
	socket, err := Dial(t.Context(), "tcp", testbed.StartRedis(t, o).Addr.String(), nil)
	testbed.Check(t, err)
	c := New(socket)
	t.Cleanup(c.Close)
	return c
}

func TestRefusalsLeaveTheConnectionGoodAndHideThePassword(t *testing.T) {
	c := connect(t, testbed.ServerOptions{Password: "a", Args: []string{"--user", "u", "on", ">b", "+@all"}})
	if err := c.Auth(t.Context(), "", "b"); err == nil || err.Error() != "AUTH was refused with WRONGPASS" {
		t.Errorf("a wrong password gave %v", err)
	}
	testbed.Check(t, c.Auth(t.Context(), "u", "b"))
	if reply, err := c.Do(t.Context(), "ACL", "WHOAMI"); err != nil || reply.Text != "u" {
		t.Errorf("the user is %+v, %v", reply, err)
	}
	if _, err := c.Do(t.Context(), "NOSUCH", "hunter2"); err == nil || err.Error() != "NOSUCH was refused with ERR" {
		t.Errorf("an error that repeats its arguments gave %v", err)
	}
	c.MaxReplyBytes = 100
	if _, err := c.DoRaw(t.Context(), "COMMAND"); !errors.Is(err, respvalue.ErrTooLarge) {
		t.Errorf("a large reply gave %v", err)
	}
}

func TestRefusalsAreToldApart(t *testing.T) {
	c := connect(t, testbed.ServerOptions{})
	if err := c.Auth(t.Context(), "", "a"); !NeedsNoPassword(err) || NotACluster(err) {
		t.Errorf("a password for an open server gave %#v", err)
	}
	if _, err := c.Do(t.Context(), "CLUSTER", "NODES"); !NotACluster(err) || NeedsNoPassword(err) {
		t.Errorf("CLUSTER NODES on a plain server gave %#v", err)
	}
	if !NeedsNoPassword(&Refusal{Command: "AUTH", Reply: "ERR Client sent AUTH, but no password is set"}) {
		t.Error("the wording of Redis 5 is not known")
	}
}

func TestContextEndsAWait(t *testing.T) {
	c := connect(t, testbed.ServerOptions{})
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if _, err := c.Do(ctx, "BLPOP", "k", "0"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

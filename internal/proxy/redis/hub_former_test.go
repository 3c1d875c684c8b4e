package redis_test

import (
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

// A Redis 7.4 master that has become a replica answers SUNSUBSCRIBE with MOVED,
// and goes on sending the messages of its shard.
func TestAFormerOwnerThatKeepsAShardChannelRepeatsNothing(t *testing.T) {
	c := newSmallCluster(t)
	c.client.Send(commands("SSUBSCRIBE {b}"))
	a, b := c.Server("a").Accept(), c.Server("b").Accept()
	nodeSays(a, confirmation("ssubscribe", "{b}"), "ssubscribe {b}")
	c.Advance(time.Second)
	c.client.Expect(confirmation("ssubscribe", "{b}"))

	c.setSlots("0-100", "101-16383", 3)
	c.client.Send(commands("PING"))
	c.client.Take()
	before, after := testbed.Request("smessage", "{b}", "before"), testbed.Request("smessage", "{b}", "after")
	nodeSays(a, before+"-MOVED 3300 127.0.0.1:2\r\n"+after, "sunsubscribe {b}")
	nodeSays(b, confirmation("ssubscribe", "{b}")+after, "ssubscribe {b}")
	c.client.Expect(before + after)
	c.client.ExpectNothing()
}

package test

import (
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

// A process that is continued finds its wait interrupted, with no event in it.
func TestAReplyThatCameWhileTheProxyWasStoppedIsNotLate(t *testing.T) {
	// The test has this long to see the request and stop the proxy.
	const timeout = 3 * time.Second
	onEngines(t, []int{1}, func(t variant) {
		p, mock := t.overMock("timeout: " + timeout.String())
		c := p.dial()
		c.Send(get("k"))
		backend := mock.Expect(get("k"))

		p.Pause()
		stopped := time.Now()
		backend.Send(testbed.Nil)
		testbed.Eventually(t, "the timeout to be long past", func() bool { return time.Since(stopped) > timeout+250*time.Millisecond })
		p.Resume()
		c.Expect(testbed.Nil)
	})
}

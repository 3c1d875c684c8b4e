package test

import (
	"testing"
	"time"

	"nuthatch/internal/testbed"
)

// A process that is continued finds its wait interrupted, with no event in it.
func TestAReplyThatCameWhileTheProxyWasStoppedIsNotLate(t *testing.T) {
	const timeout = 500 * time.Millisecond
	onEngines(t, []int{1}, func(t variant) {
		p, mock := t.overMock("timeout: 500")
		c := p.dial()
		c.Send(get("k"))
		backend := mock.Expect(get("k"))

		p.Pause()
		stopped := time.Now()
		backend.Send(testbed.Nil)
		testbed.Eventually(t, "the timeout to be long past", func() bool { return time.Since(stopped) > timeout*3/2 })
		p.Resume()
		c.Expect(testbed.Nil)
	})
}

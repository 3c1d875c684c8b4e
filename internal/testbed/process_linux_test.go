package testbed

import (
	"os"
	"strings"
	"testing"
)

// The test runs a copy of itself as the parent that is killed.
func TestServersDieWithTheirParent(t *testing.T) {
	if path := os.Getenv("TESTBED_SOCKET"); path != "" {
		server := StartMemcached(t, ServerOptions{Addr: Addr{Path: path}})
		_, _ = os.Stdout.WriteString("serving\n")
		server.Wait()
		return
	}
	addr := Unix(t)
	self, err := os.Executable()
	Check(t, err)
	parent := Start(t, Command{
		Program: self,
		Args:    []string{"-test.run=^" + t.Name() + "$"},
		Env:     []string{"TESTBED_SOCKET=" + addr.Path, "TMPDIR=" + Dir(t)},
	})
	parent.Await("its server", func() bool { return strings.Contains(parent.Stdout(), "serving") && addr.Accepts() })
	parent.Kill()
	Eventually(t, "the server to die", func() bool { return !addr.Accepts() })
}

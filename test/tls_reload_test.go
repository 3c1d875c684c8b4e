//go:build linux

package test

import (
	"crypto/tls"
	"os"
	"slices"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func copyFile(t variant, to, from string) {
	t.Helper()
	testbed.Check(t, os.WriteFile(to, []byte(testbed.ReadFile(from)), 0o600))
}

func TestTLSCertificatesAreRenewedOnReload(t *testing.T) {
	onEngines(t, []int{2}, func(t variant) {
		front, back := testbed.NewTLS(t), mutualTLS(t)
		server := testbed.StartRedis(t, testbed.ServerOptions{TLS: back})
		// The pool starts with a client certificate that the server does not trust.
		own := &testbed.TLS{CA: back.CA, Cert: testbed.NewTLS(t).Cert, Mutual: true}
		pool := t.redisPool([]testbed.Addr{server.Addr}, slices.Concat(listenerTLS(front), own.PoolKeys())...)
		s := t.startService([]string{"-v", "11"}, pool)
		old := dialSecure(t, pool.Listen, front)
		t.wantContains(old.Do("GET", "k"), "-ERR ")
		wantPresented := func(want *testbed.Cert) {
			t.Helper()
			c := dialSecure(t, pool.Listen, front)
			c.Want(testbed.Pong, "PING")
			t.wantEqual("the certificate is the expected one", c.Socket.(*tls.Conn).ConnectionState().PeerCertificates[0].Equal(want.Pair.Leaf), true)
		}

		renewed := front.CA.Issue(testbed.CertOptions{})
		copyFile(t, front.Cert.CertFile, renewed.CertFile)
		s.reload(pool)
		s.logged("reload failed") // the key does not match yet
		wantPresented(front.Cert)

		copyFile(t, front.Cert.KeyFile, renewed.KeyFile)
		copyFile(t, own.Cert.CertFile, back.Cert.CertFile)
		copyFile(t, own.Cert.KeyFile, back.Cert.KeyFile)
		s.reload(pool)
		wantPresented(renewed)
		testbed.Eventually(t, "the server to accept the new certificate", func() bool { return old.Do("GET", "k") == testbed.Nil })
		t.wantEqual("a key is in the log", strings.Contains(s.Log(), strings.Split(testbed.ReadFile(renewed.KeyFile), "\n")[1]), false)
	})
}

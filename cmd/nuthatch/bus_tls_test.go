package main

import (
	"testing"

	"nuthatch/internal/testbed"
)

func TestBusStatusOverTLS(t *testing.T) {
	t.Setenv("REDISCLI_AUTH", "")
	secure := testbed.NewTLS(t)
	node := testbed.StartCluster(t, testbed.ClusterOptions{Masters: 2, TLS: secure}).Nodes[0].Addr.String()
	status := func(want int, stdout, stderr string, args ...string) {
		t.Helper()
		wantOutput(t, want, stdout, stderr, append([]string{"bus", "status", "--timeout", "20s", "--settle", "0", node}, args...)...)
	}
	ca, cert := secure.CA.File, secure.Cert
	status(0, `(?s:.+)`, ``, "--cacert", ca, "--cert", cert.CertFile, "--key", cert.KeyFile)
	status(3, ``, `.*unknown authority.*\n`, "--cacert", testbed.NewCA(t).File)
	status(3, ``, `.*valid for localhost, not other.*\n`, "--cacert", ca, "--sni", "other")
	status(3, ``, `.*need each other\n`, "--cert", cert.CertFile)
	status(3, ``, `.*holds no certificate.*\n`, "--cacert", cert.KeyFile)
	status(3, ``, `.*holds no private key.*\n`, "--cert", cert.CertFile, "--key", ca)
}

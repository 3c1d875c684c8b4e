package testbed

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"time"
)

// A Cert is a certificate and its key, in memory and as PEM files.
type Cert struct {
	CertFile, KeyFile string
	Pair              tls.Certificate
}

// CertOptions adjusts a certificate. The zero value is in date, and is good for
// a client and for a server on loopback.
type CertOptions struct {
	Names    []string // host names and IP addresses
	NotAfter time.Time
}

// A CA is a certificate authority that nothing else trusts.
type CA struct {
	File string // its certificate
	Pool *x509.CertPool

	t    T
	pair tls.Certificate
}

// NewCA makes an authority.
func NewCA(t T) *CA {
	t.Helper()
	root := sign(t, &x509.Certificate{
		Subject: pkix.Name{CommonName: "test authority " + rand.Text()},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil)
	ca := &CA{File: root.CertFile, Pool: x509.NewCertPool(), t: t, pair: root.Pair}
	ca.Pool.AddCert(root.Pair.Leaf)
	return ca
}

// Issue signs a new certificate.
func (ca *CA) Issue(o CertOptions) *Cert {
	ca.t.Helper()
	if o.Names == nil {
		o.Names = []string{"localhost", "127.0.0.1", "::1"}
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: o.Names[0]}, NotAfter: o.NotAfter, KeyUsage: x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	for _, name := range o.Names {
		if ip := net.ParseIP(name); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, name)
		}
	}
	return sign(ca.t, template, &ca.pair)
}

// sign makes a key for template, which signs itself if issuer is nil.
func sign(t T, template *x509.Certificate, issuer *tls.Certificate) *Cert {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	Check(t, err)
	template.NotAfter = cmp.Or(template.NotAfter, time.Now().Add(24*time.Hour))
	template.NotBefore = template.NotAfter.Add(-48 * time.Hour)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	Check(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	Check(t, err)
	dir := Dir(t)
	c := &Cert{CertFile: filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem")}
	Check(t, os.WriteFile(c.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	Check(t, os.WriteFile(c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	c.Pair, err = tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	Check(t, err)
	return c
}

// Client returns settings that trust only ca, expect the name localhost and
// present cert, which may be nil.
func (ca *CA) Client(cert *Cert) *tls.Config {
	settings := &tls.Config{RootCAs: ca.Pool, ServerName: "localhost"}
	if cert != nil {
		settings.Certificates = []tls.Certificate{cert.Pair}
	}
	return settings
}

// DialTLS is Dial followed by a handshake.
func DialTLS(t T, addr Addr, settings *tls.Config) *Conn {
	t.Helper()
	c := Dial(t, addr)
	socket := tls.Client(c.Socket, settings)
	_ = socket.SetDeadline(time.Now().Add(Patience))
	Check(t, socket.Handshake())
	c.Socket = socket
	c.Reader.Reset(socket)
	return c
}

// A TLS in the options of a server, a cluster or a group makes it speak TLS and
// nothing else: to clients, to replicas, on the bus and to its sentinels. The
// methods of a Server work as they do without.
type TLS struct {
	CA     *CA
	Cert   *Cert
	Mutual bool // clients must present a certificate from CA
}

// NewTLS makes an authority and a certificate for loopback.
func NewTLS(t T) *TLS {
	t.Helper()
	ca := NewCA(t)
	return &TLS{CA: ca, Cert: ca.Issue(CertOptions{})}
}

// PoolKeys returns the lines with which a pool reaches such servers.
func (s *TLS) PoolKeys() []string {
	keys := []string{"server_tls: true", "server_tls_ca: " + s.CA.File}
	if s.Mutual {
		keys = append(keys, "server_tls_cert: "+s.Cert.CertFile, "server_tls_key: "+s.Cert.KeyFile)
	}
	return keys
}

// secure wraps a connection of the testbed's own. It checks no certificate, so
// that a server can be given a bad one.
func (s *TLS) secure(socket net.Conn) net.Conn {
	if s == nil {
		return socket
	}
	return tls.Client(socket, &tls.Config{InsecureSkipVerify: true, Certificates: []tls.Certificate{s.Cert.Pair}})
}

// redisArgs must follow the --port that they turn off.
func (s *TLS) redisArgs(addr Addr) []string {
	if s == nil {
		return nil
	}
	authClients := "no"
	if s.Mutual {
		authClients = "yes"
	}
	return []string{
		"--port", "0", "--tls-port", strconv.Itoa(addr.Port), "--tls-cert-file", s.Cert.CertFile, "--tls-key-file", s.Cert.KeyFile,
		"--tls-ca-cert-file", s.CA.File, "--tls-auth-clients", authClients, "--tls-replication", "yes", "--tls-cluster", "yes",
	}
}

func (s *TLS) memcachedArgs() []string {
	if s == nil {
		return nil
	}
	options := "ssl_chain_cert=" + s.Cert.CertFile + ",ssl_key=" + s.Cert.KeyFile
	if s.Mutual {
		options += ",ssl_verify_mode=2,ssl_ca_cert=" + s.CA.File
	}
	return []string{"-Z", "-o", options}
}

package config

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"strings"
)

// MinTLSVersion is the oldest version that is spoken to clients and to servers.
const MinTLSVersion = tls.VersionTLS12

// ForHost returns settings that expect the certificate of host, unless they
// already name another. It returns nil for nil.
func ForHost(settings *tls.Config, host string) *tls.Config {
	if settings == nil || settings.ServerName != "" {
		return settings
	}
	settings = settings.Clone()
	settings.ServerName, _, _ = strings.Cut(host, "%") // no certificate names an IPv6 zone
	return settings
}

func (c combination) readClientTLS() {
	settings := &tls.Config{MinVersion: MinTLSVersion, Certificates: c.keyPair("tls_cert", "tls_key")}
	if c.given["tls_cert"] == nil && c.given["tls_key"] == nil {
		c.refuse("tls_client_ca", true, "is set in a pool that does not speak TLS to its clients; add tls_cert and tls_key")
		return
	}
	if v, ok := c.lookup("tls_client_ca"); ok {
		settings.ClientAuth, settings.ClientCAs = tls.RequireAndVerifyClientCert, NewAuthorities(v.authorities())
	}
	c.pool.TLS = settings
}

func (c combination) readServerTLS() {
	if !c.wantsServerTLS() {
		return
	}
	settings := &tls.Config{MinVersion: MinTLSVersion, Certificates: c.keyPair("server_tls_cert", "server_tls_key")}
	var authorities []*x509.Certificate
	if v, ok := c.lookup("server_tls_ca"); ok {
		authorities = v.authorities()
		settings.RootCAs = NewAuthorities(authorities)
	}
	if v, ok := c.lookup("server_tls_name"); ok {
		settings.ServerName = v.hostName()
	}
	if v, ok := c.lookup("server_tls_verify"); ok && !v.boolean() {
		settings.InsecureSkipVerify = true
		v.warnf("server_tls_verify: false accepts any certificate, so whoever can intercept the traffic can read it, " +
			"passwords included; use server_tls_ca and server_tls_name instead")
	}
	if c.pool.hasUnixServer() {
		c.loader.warnf(c.given["server_tls"], "server_tls is not applied on unix-socket servers")
	}
	c.pool.ServerTLS, c.pool.ServerTLSID = settings, serverTLSID(settings, authorities)
}

// wantsServerTLS refuses settings that would be ignored, since whoever wrote
// them believes that the traffic is encrypted.
func (c combination) wantsServerTLS() bool {
	before := c.loader.errors.count
	if v, ok := c.lookup("server_tls"); ok && v.boolean() {
		return true
	}
	off := c.loader.errors.count == before
	for _, key := range keyNames() {
		c.refuse(key, off && strings.HasPrefix(key, "server_tls_"),
			"is set in a pool that does not speak TLS to its servers; add server_tls: true, or remove "+key)
	}
	return false
}

func (v value) hostName() string {
	const want = "the host name or IP address in the servers' certificates, with no port"
	text, ok := v.word(want)
	host, isHost := parseHost(text)
	if ok && (!isHost || isBrokenIPv6(host)) {
		v.reject(want)
	}
	return host
}

// serverTLSID leaves the private key out: its certificate stands for it.
func serverTLSID(settings *tls.Config, authorities []*x509.Certificate) string {
	text := fmt.Appendf(nil, "%q %t", settings.ServerName, settings.InsecureSkipVerify)
	for _, authority := range authorities {
		text = fmt.Appendf(text, " trust %x", authority.Raw)
	}
	for _, pair := range settings.Certificates {
		text = fmt.Appendf(text, " present %x", pair.Certificate)
	}
	digest := sha256.Sum256(text)
	return hex.EncodeToString(digest[:16])
}

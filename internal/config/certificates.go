package config

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// ParseCertificates reads the certificates in PEM text, and skips other blocks.
// Its errors, like those of ParseKeyPair, show nothing of the text.
func ParseCertificates(text []byte) ([]*x509.Certificate, error) {
	var certificates []*x509.Certificate
	for block, rest := pem.Decode(unmarked(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type != "CERTIFICATE" {
			continue
		}
		certificate, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, fmt.Errorf("has a bad certificate, number %d: %w", len(certificates)+1, err)
		}
		certificates = append(certificates, certificate)
	}
	if len(certificates) == 0 {
		return nil, errors.New(`holds no certificate; want PEM text with a "BEGIN CERTIFICATE" line`)
	}
	return certificates, nil
}

// ParseKeyPair joins a chain that ParseCertificates accepts to its private key.
// An error describes the key's file.
func ParseKeyPair(chain, key []byte) (tls.Certificate, error) {
	pair, err := tls.X509KeyPair(unmarked(chain), unmarked(key))
	switch {
	case err == nil:
	case !bytes.Contains(key, []byte("PRIVATE KEY-----")):
		err = errors.New(`holds no private key; want PEM text with a "BEGIN PRIVATE KEY" line`)
	case bytes.Contains(key, []byte("BEGIN ENCRYPTED")) || bytes.Contains(key, []byte(",ENCRYPTED")):
		err = errors.New("is encrypted; write a copy with no passphrase, as `openssl pkey` does")
	case strings.Contains(err.Error(), "does not match"):
		err = errors.New("is not the key of the certificate, which must come first in its file")
	default:
		err = errors.New("is damaged, or is not an RSA, ECDSA or Ed25519 key")
	}
	return pair, err
}

// unmarked copies PEM text without its byte-order marks. The decoder would skip
// the block after each, with no error.
func unmarked(text []byte) []byte { return bytes.ReplaceAll(text, []byte(byteOrderMark), nil) }

// NewAuthorities returns a pool that trusts exactly these certificates.
func NewAuthorities(certificates []*x509.Certificate) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, certificate := range certificates {
		pool.AddCert(certificate)
	}
	return pool
}

func (v value) certificates() (text []byte, certificates []*x509.Certificate) {
	text, ok := v.file("a PEM file of certificates")
	if !ok {
		return nil, nil
	}
	certificates, err := ParseCertificates(text)
	if err != nil {
		v.errorf("%s: %s %v", v.key, v, err)
	}
	return text, certificates
}

// authorities warns only if none is in date: a bundle often keeps expired ones.
func (v value) authorities() []*x509.Certificate {
	_, certificates := v.certificates()
	if len(certificates) > 0 && !slices.ContainsFunc(certificates, func(c *x509.Certificate) bool { return outOfDate(c) == "" }) {
		v.warnOutOfDate(certificates[0])
	}
	return certificates
}

// warnOutOfDate is no error, so that one stale certificate cannot keep every
// other pool from starting.
func (v value) warnOutOfDate(certificate *x509.Certificate) {
	if problem := outOfDate(certificate); problem != "" {
		v.warnf("%s: %s has a certificate that %s; handshakes that verify it fail", v.key, v, problem)
	}
}

func outOfDate(certificate *x509.Certificate) string {
	switch now := time.Now(); {
	case now.After(certificate.NotAfter):
		return "expired on " + certificate.NotAfter.UTC().Format(time.RFC3339)
	case now.Before(certificate.NotBefore):
		return "is not valid before " + certificate.NotBefore.UTC().Format(time.RFC3339)
	}
	return ""
}

// keyPair returns the one certificate that two keys name, or none.
func (c combination) keyPair(chainKey, privateKey string) []tls.Certificate {
	chainValue, hasChain := c.lookup(chainKey)
	keyValue, hasKey := c.lookup(privateKey)
	c.refuse(chainKey, !hasKey, "has no private key; add "+privateKey)
	c.refuse(privateKey, !hasChain, "has no certificate; add "+chainKey)
	if !hasChain || !hasKey {
		return nil
	}
	chain, certificates := chainValue.certificates()
	key, ok := keyValue.file("a PEM file with the private key")
	if !ok || certificates == nil {
		return nil
	}
	pair, err := ParseKeyPair(chain, key)
	if err != nil {
		keyValue.errorf("%s: %s %v", privateKey, keyValue, err)
		return nil
	}
	for _, certificate := range certificates {
		chainValue.warnOutOfDate(certificate)
	}
	return []tls.Certificate{pair}
}

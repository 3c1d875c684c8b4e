package main

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/spf13/pflag"

	"nuthatch/internal/config"
)

// maxPEMBytes is many times a system's whole bundle of authorities.
const maxPEMBytes = 4 << 20

// tlsFlags have the names that redis-cli uses.
type tlsFlags struct {
	on, insecure              bool
	caFile, certFile, keyFile string
	serverName                string
}

func (f *tlsFlags) register(flags *pflag.FlagSet) {
	flags.BoolVar(&f.on, "tls", false, "speak TLS to client ports and the bus; each option below implies it")
	flags.StringVar(&f.caFile, "cacert", "", "trust the authorities in `FILE`, not the system's")
	flags.StringVar(&f.certFile, "cert", "", "present the certificate in `FILE`; a bus always asks for one")
	flags.StringVar(&f.keyFile, "key", "", "read that certificate's private key from `FILE`")
	flags.StringVar(&f.serverName, "sni", "", "expect `NAME` in every node's certificate, not the node's own")
	flags.BoolVar(&f.insecure, "insecure", false, "accept any certificate")
}

// settings returns nil if no flag was given.
func (f *tlsFlags) settings() (*tls.Config, error) {
	if *f == (tlsFlags{}) {
		return nil, nil
	}
	if (f.certFile == "") != (f.keyFile == "") {
		return nil, errors.New("options --cert and --key need each other")
	}
	settings := &tls.Config{MinVersion: config.MinTLSVersion, ServerName: f.serverName, InsecureSkipVerify: f.insecure}
	if f.caFile != "" {
		_, authorities, err := readCertificates(f.caFile)
		if err != nil {
			return nil, err
		}
		settings.RootCAs = config.NewAuthorities(authorities)
	}
	if f.certFile != "" {
		pair, err := readKeyPair(f.certFile, f.keyFile)
		if err != nil {
			return nil, err
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	return settings, nil
}

func readKeyPair(certFile, keyFile string) (pair tls.Certificate, err error) {
	chain, _, err := readCertificates(certFile)
	if err != nil {
		return pair, err
	}
	key, err := readStart(keyFile, maxPEMBytes)
	if err != nil {
		return pair, err
	}
	if pair, err = config.ParseKeyPair(chain, key); err != nil {
		return pair, fmt.Errorf("%s %w", keyFile, err)
	}
	return pair, nil
}

func readCertificates(path string) (text []byte, certificates []*x509.Certificate, err error) {
	if text, err = readStart(path, maxPEMBytes); err != nil {
		return nil, nil, err
	}
	if certificates, err = config.ParseCertificates(text); err != nil {
		return nil, nil, fmt.Errorf("%s %w", path, err)
	}
	return text, certificates, nil
}

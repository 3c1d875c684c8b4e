package admin

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"

	"nuthatch/internal/config"
)

// TokenVariable is the environment variable that holds the token when no file does.
const TokenVariable = "NUTHATCH_ADMIN_TOKEN"

const (
	// Nothing slows a guesser down, so the token must be too long to guess.
	minTokenBytes = 16
	maxTokenBytes = 1024
)

// Options are what the command line says about the admin port.
type Options struct {
	Address   string // host:port, or empty for no admin port
	TokenFile string
	Profiles  bool   // serve /debug/pprof/
	Version   string // nuthatch's own, under any name
}

// ParseAddress checks that text is HOST:PORT.
func ParseAddress(text string) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil || host == "" {
		return "", fmt.Errorf("found %q, want HOST:PORT, such as 127.0.0.1:9122", text)
	}
	return text, nil
}

var errNeedsToken = errors.New("an address beyond loopback needs a token: give --admin-token-file or set " + TokenVariable)

// Token returns the token that requests must bring, or "" for none. It fails
// if the address needs one, so call it before binding.
func (o Options) Token() (config.Secret, error) {
	text, from, err := o.readToken()
	token := strings.TrimSpace(text)
	switch {
	case err != nil:
		return "", fmt.Errorf("token file: %w", err)
	case from == "" && !isLoopback(hostOf(o.Address)):
		return "", errNeedsToken
	case from == "":
		return "", nil
	case len(token) < minTokenBytes || len(text) > maxTokenBytes || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("the token in %s must be %d to %d ASCII characters, with no spaces", from, minTokenBytes, maxTokenBytes)
	}
	return config.Secret(token), nil
}

// readToken says where text is from, or "" if there is no token.
func (o Options) readToken() (text, from string, err error) {
	if o.TokenFile == "" {
		if text, isSet := os.LookupEnv(TokenVariable); isSet {
			return text, TokenVariable, nil
		}
		return "", "", nil
	}
	file, err := os.Open(o.TokenFile)
	if err != nil {
		return "", "", err
	}
	defer file.Close()
	data, err := io.ReadAll(io.LimitReader(file, maxTokenBytes+1))
	return string(data), o.TokenFile, err
}

// hostOf takes HOST or HOST:PORT.
func hostOf(address string) string {
	if host, _, err := net.SplitHostPort(address); err == nil {
		return host
	}
	return strings.TrimSuffix(strings.TrimPrefix(address, "["), "]")
}

// isLoopback asks no resolver, whose answer could change. RFC 6761 reserves localhost.
func isLoopback(host string) bool {
	if ip, err := netip.ParseAddr(host); err == nil {
		return ip.IsLoopback()
	}
	return strings.EqualFold(host, "localhost")
}

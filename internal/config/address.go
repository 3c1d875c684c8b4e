package config

import (
	"math"
	"net/netip"
	"strings"
	"unicode"
)

const (
	wantPort = "a port from 1 to 65535"
	// maxSocketPathBytes is what fits in Linux's sockaddr_un.
	maxSocketPathBytes = 107
)

// parseHost takes the brackets off an IPv6 address, and refuses text that no
// resolver could take for a host, such as part of a URL.
func parseHost(text string) (host string, ok bool) {
	if inner, found := strings.CutPrefix(text, "["); found {
		host, ok = strings.CutSuffix(inner, "]")
		ip, err := netip.ParseAddr(host)
		return host, ok && err == nil && ip.Is6()
	}
	return text, text != "" && !strings.ContainsFunc(text, func(r rune) bool {
		return strings.ContainsRune("/@[]", r) || unicode.IsSpace(r) || !unicode.IsPrint(r)
	})
}

func isBrokenIPv6(host string) bool {
	_, err := netip.ParseAddr(host)
	return err != nil && strings.Contains(host, ":")
}

func parsePort(text string) (uint16, bool) {
	port, ok := parseNumber(text, 1, math.MaxUint16)
	return uint16(port), ok
}

// cutLast is strings.Cut from the right.
func cutLast(text, separator string) (before, after string, found bool) {
	if i := strings.LastIndex(text, separator); i >= 0 {
		return text[:i], text[i+len(separator):], true
	}
	return text, "", false
}

package config

import (
	"io/fs"
	"math"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"unicode"
)

const (
	wantListen = "host:port, or the absolute path of a unix socket"
	wantPort   = "a port from 1 to 65535"
	// maxSocketPathBytes is what fits in Linux's sockaddr_un.
	maxSocketPathBytes = 107
)

func setListen(p *Pool, v value) {
	text, ok := v.text(wantListen)
	if !ok {
		return
	}
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "/") {
		p.Listen = unixListen(v, text)
	} else {
		p.Listen = tcpListen(v, text)
	}
}

func tcpListen(v value, text string) Listen {
	hostText, portText, found := cutLast(text, ":")
	host, hostOK := parseHost(hostText)
	port, portOK := parsePort(portText)
	switch {
	case found && hostText == "":
		v.reject("a host before the port: 127.0.0.1 for this machine only, or 0.0.0.0 for every interface")
	case !found || !hostOK:
		v.reject(wantListen)
	case !portOK:
		v.reject(wantPort + " after the last colon")
	case isBrokenIPv6(host):
		v.reject("host:port, such as 127.0.0.1:22121 or [::1]:22121")
	}
	if host == "*" { // the C library's spelling of every interface
		host = "0.0.0.0"
	}
	return Listen{Network: "tcp", Address: net.JoinHostPort(host, strconv.Itoa(int(port)))}
}

func unixListen(v value, text string) Listen {
	path, modeText, _ := cutLast(text, " ")
	listen := Listen{Network: "unix", Address: strings.TrimRight(path, " ")}
	if len(listen.Address) > maxSocketPathBytes {
		v.errorf("listen has a socket path of %d bytes; want at most %d", len(listen.Address), maxSocketPathBytes)
	}
	// nutcracker reads as many octal digits as it finds and ignores the rest.
	rest := strings.TrimLeft(modeText, "01234567")
	mode, err := strconv.ParseUint("0"+strings.TrimSuffix(modeText, rest), 8, 32)
	if err != nil || mode > 0o777 {
		v.reject("an octal mode of at most 0777 after the path")
	} else if rest != "" {
		v.warnf("listen has %s, whose last word is not an octal mode such as 0660; %s is ignored", v, quote(rest))
	}
	listen.Mode = fs.FileMode(mode)
	return listen
}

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

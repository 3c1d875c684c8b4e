package config

import (
	"io/fs"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

const wantListen = "host:port, or the absolute path of a unix socket"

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

func (l *loader) claimListener(pool *Pool, at *yaml.Node) {
	address := Listen{Network: pool.Listen.Network, Address: pool.Listen.Address}
	if other, taken := l.listeners[address]; taken {
		l.errorf(at, "listen address %s belongs to pool %s; give each pool its own",
			quote(address.Address), quote(other))
		return
	}
	l.listeners[address] = pool.Name
}

// warnOpenListener points out a pool that serves whoever can reach it.
func (c combination) warnOpenListener() {
	listen := c.pool.Listen
	guards := append(passwordKeys("redis_auth"), "users", "tls_client_ca")
	if listen.Network != "tcp" || isLoopback(listen.Address) || slices.ContainsFunc(guards, func(key string) bool { return c.given[key] != nil }) {
		return
	}
	remedy := "require client certificates with tls_client_ca"
	if c.pool.Redis {
		remedy = "set redis_auth, users or tls_client_ca"
	}
	c.loader.warnf(c.given["listen"], "listen address %s is beyond loopback and asks for no password, so anyone who can reach it "+
		"can read and change the data; listen on 127.0.0.1, or %s", quote(listen.Address), remedy)
}

// isLoopback looks no name up, so it knows only the one that always is.
func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.Unmap().IsLoopback() || strings.EqualFold(strings.TrimSuffix(host, "."), "localhost")
}

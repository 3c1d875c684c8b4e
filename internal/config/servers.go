package config

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"nuthatch/internal/placement"
)

const (
	wantServer = "host:port:weight or /path:weight, and then optionally a space and a name"
	// memcachedPort is left out of node names, as libmemcached leaves it out.
	memcachedPort = 11211
)

func setServers(p *Pool, v value) {
	if v.node.Kind != yaml.SequenceNode || len(v.node.Content) == 0 {
		v.reject(`a list of one or more servers, each on a line such as "- 127.0.0.1:6379:1"`)
		return
	}
	lines := map[string]int{}
	for _, item := range v.node.Content {
		if v.loader.exhausted() {
			return
		}
		entry := v.loader.value("servers", item)
		server, ok := readServer(entry)
		if !ok {
			continue
		}
		if line, taken := lines[server.Name]; taken {
			entry.errorf("server %s has the node name %s, like the one on line %d; remove one, or give each its own name after a space",
				entry, quote(server.Name), line)
			continue
		}
		lines[server.Name] = item.Line
		p.Servers = append(p.Servers, server)
	}
	slices.SortFunc(p.Servers, func(a, b Server) int { return placement.CompareNames(a.Name, b.Name) })
}

func readServer(v value) (Server, bool) {
	line, ok := v.text("a line of text: " + wantServer)
	if !ok {
		return Server{}, false
	}
	server, err := ParseServer(line)
	switch {
	case err != nil:
		v.errorf("server %s: %v", v, err)
	case isBrokenIPv6(server.Host):
		v.warnf("server %s has the host %s, which is not an address; without brackets the last two fields are "+
			"always port and weight, so add the weight or write [address]:port", v, quote(server.Host))
	case server.Name == "":
		v.warnf("server %s ends in a space, so its node name is empty, as in nutcracker; removing the space moves keys", v)
	}
	return server, err == nil
}

// ParseServer reads one line of a server list. Its errors do not repeat the line.
func ParseServer(line string) (server Server, err error) {
	address, name, named := cutName(line)
	if address = strings.TrimSpace(address); strings.HasPrefix(address, "/") {
		server, err = parseUnixServer(address)
	} else {
		server, err = parseTCPServer(address)
	}
	if err != nil {
		return Server{}, explainServer(line, err)
	}
	if named {
		server.Name = name
	}
	return server, nil
}

// explainServer corrects the error of a line whose address is sound. The name is
// the last word, so any words before it were taken for a part of the address.
func explainServer(line string, err error) error {
	words := strings.Fields(line)
	if len(words) < 2 {
		return err
	}
	switch _, addressErr := ParseServer(words[0]); {
	case addressErr != nil:
		return err
	case len(words) > 2:
		return explainExtraWords(words[1:])
	case strings.Contains(line, noBreakSpace):
		return errors.New("found a no-break space (U+00A0); replace it with an ordinary one")
	}
	return err
}

func cutName(line string) (address, name string, named bool) {
	if address, name, named = cutLast(line, " "); named {
		return address, name, true
	}
	return cutLast(line, "\t")
}

func parseUnixServer(address string) (Server, error) {
	path, weightText, found := strings.Cut(address, ":")
	if !found {
		weightText = "1"
	}
	if len(path) > maxSocketPathBytes {
		return Server{}, fmt.Errorf("the socket path has %d bytes; want at most %d", len(path), maxSocketPathBytes)
	}
	weight, err := parseWeight(weightText)
	// The colon is where nutcracker would put the port. Keys depend on it.
	return Server{Name: path + ":", Weight: weight, Path: path}, err
}

func parseTCPServer(address string) (Server, error) {
	// A line is taken to have no weight only where nutcracker would refuse it.
	// An IPv6 address without brackets therefore always needs one.
	afterHost := address[strings.LastIndex(address, "]")+1:]
	if strings.Count(afterHost, ":") == 1 {
		address += ":1"
	}
	hostPort, weightText, _ := cutLast(address, ":")
	hostText, portText, found := cutLast(hostPort, ":")
	host, hostOK := parseHost(hostText)
	port, portOK := parsePort(portText)
	switch {
	case strings.Contains(address, "://") || strings.Contains(address, "@"):
		return Server{}, errors.New("a URL is not a server line; want host:port:weight, and any password in redis_auth")
	case !found || !hostOK:
		return Server{}, errors.New("no host and port found; want " + wantServer)
	case !portOK && strings.Contains(host, ":"):
		return Server{}, errors.New("bad port; want " + wantPort + ", and an IPv6 address in brackets if the line has no weight")
	case !portOK:
		return Server{}, errors.New("bad port; want " + wantPort)
	}
	// Brackets stay out of the name, so that adding them moves no key. The port
	// stays as written, leading zeros included.
	name := host + ":" + portText
	if port == memcachedPort {
		name = host
	}
	weight, err := parseWeight(weightText)
	return Server{Name: name, Weight: weight, Host: host, Port: port}, err
}

func parseWeight(text string) (uint32, error) {
	weight, ok := parseNumber(text, 1, math.MaxInt32)
	if !ok {
		return 0, fmt.Errorf("bad weight; want a whole number from 1 to %d", math.MaxInt32)
	}
	return uint32(weight), nil
}

func setSentinels(p *Pool, v value) {
	const want = "a list of one or more addresses, such as [10.0.0.1:26379, 10.0.0.2:26379]"
	if v.node.Kind == yaml.SequenceNode && len(v.node.Content) == 0 {
		v.reject(want)
	}
	const wantAddress = "host:port, with no weight or name"
	for item := range v.list(want) {
		text, ok := item.text(wantAddress)
		hostText, portText, _ := cutLast(strings.TrimSpace(text), ":")
		host, hostOK := parseHost(hostText)
		port, portOK := parsePort(portText)
		if hostOK && portOK && !isBrokenIPv6(host) {
			sentinel := Server{Weight: 1, Host: host, Port: port}
			sentinel.Name = sentinel.Address()
			p.Sentinels = appendNew(p.Sentinels, sentinel)
		} else if ok {
			item.reject(wantAddress)
		}
	}
}

package topology

import "bytes"

// aliases are the ways in which a redirect can name a cluster node. They are
// empty for any other server.
type aliases struct {
	host     string // the one that is dialled
	ip       string
	hostname string
	port     string
}

func (a *aliases) has(host []byte) bool {
	return len(host) > 0 && (string(host) == a.host || string(host) == a.ip || string(host) == a.hostname)
}

// Find returns the server that the "host:port" of a MOVED or ASK reply from
// server from names, or -1 if it is not a node of the cluster or could be one
// of several. It borrows endpoint.
func (t *Table) Find(from int, endpoint []byte) int {
	colon := bytes.LastIndexByte(endpoint, ':')
	if colon < 0 || colon == len(endpoint)-1 {
		return -1
	}
	host, port := bytes.Trim(endpoint[:colon], "[]"), endpoint[colon+1:]
	switch string(host) {
	case "": // the host that replied
		origin := &t.Routes[from].aliases
		if found := t.only(port, func(a *aliases) bool { return a.host == origin.host }); found >= 0 {
			return found
		}
		return t.only(port, func(*aliases) bool { return true })
	case "?": // a node with no host name, in a cluster that prefers them
		return t.only(port, func(a *aliases) bool { return a.hostname == "" })
	}
	return t.only(port, func(a *aliases) bool { return a.has(host) })
}

// only returns the one server on port that matches, or -1.
func (t *Table) only(port []byte, matches func(*aliases) bool) int {
	found := -1
	for i := range t.Routes {
		if route := &t.Routes[i]; !route.Gone && route.aliases.port == string(port) && matches(&route.aliases) {
			if found >= 0 {
				return -1
			}
			found = i
		}
	}
	return found
}

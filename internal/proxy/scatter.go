package proxy

// A Scatter sorts the keys of one request into one group per server. A Protocol
// keeps one as scratch space for all its sessions.
type Scatter struct {
	// Groups are in the order of their first key.
	Groups []Group
	// KeyGroups holds the index in Groups of each key that was added.
	KeyGroups []uint32

	byServer []uint32 // one more than the index in Groups, by server-NoServer
}

// A Group is the keys of a request that one server owns.
type Group struct {
	Server int
	Keys   int
	// Fragment is for the caller's use.
	Fragment *Request
}

// keptKeys is the most keys that a Scatter keeps room for between uses.
const keptKeys = 4096

// Begin makes room for that many keys. The Scatter must be new or Reset.
func (s *Scatter) Begin(keys int) {
	if keys > cap(s.KeyGroups) {
		s.KeyGroups = make([]uint32, 0, max(keys, keptKeys))
	}
}

// Add puts the next key of c's request in the group of its server.
func (s *Scatter) Add(c *Client, key []byte) {
	if len(s.Groups) > 0 && !c.Sharded() {
		s.add(s.Groups[0].Server)
	} else {
		s.add(c.Locate(key))
	}
}

func (s *Scatter) add(server int) {
	at := server - NoServer
	for at >= len(s.byServer) {
		s.byServer = append(s.byServer, 0)
	}
	if s.byServer[at] == 0 {
		s.Groups = append(s.Groups, Group{Server: server})
		s.byServer[at] = uint32(len(s.Groups))
	}
	group := s.byServer[at] - 1
	s.Groups[group].Keys++
	s.KeyGroups = append(s.KeyGroups, group)
}

// Reset empties s.
func (s *Scatter) Reset() {
	for _, g := range s.Groups {
		s.byServer[g.Server-NoServer] = 0
	}
	clear(s.Groups)
	s.Groups, s.KeyGroups = s.Groups[:0], s.KeyGroups[:0]
	if cap(s.KeyGroups) > keptKeys {
		s.KeyGroups = nil
	}
}

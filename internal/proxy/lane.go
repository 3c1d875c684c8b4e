package proxy

// A lane holds one worker's backends of one dialect in one pool.
type lane struct {
	pool    *LocalPool
	dialect Dialect
	servers []laneServer // grown on use
}

type laneServer struct {
	// shared is by strand, which numbers the server_connections, and is made on
	// first use. A client keeps to one strand, so its commands stay in order.
	shared []*Backend
	// idle holds the exclusive backends that no client has, newest last.
	idle []*Backend
}

func (p *LocalPool) lane(dialect Dialect) *lane {
	for _, l := range p.lanes {
		if l.dialect == dialect {
			return l
		}
	}
	l := &lane{pool: p, dialect: dialect}
	p.lanes = append(p.lanes, l)
	return l
}

func (l *lane) server(index int) *laneServer {
	for index >= len(l.servers) {
		l.servers = append(l.servers, laneServer{})
	}
	return &l.servers[index]
}

func (l *lane) backend(server, strand int) *Backend {
	s := l.server(server)
	for strand >= len(s.shared) {
		s.shared = append(s.shared, nil)
	}
	if s.shared[strand] == nil {
		s.shared[strand] = newBackend(l, server)
		s.shared[strand].strand = strand
	}
	return s.shared[strand]
}

// Dialect is that of the client's backends.
func (c *Client) Dialect() Dialect { return c.lane.dialect }

// SetDialect moves the client to other backends. It must be owed nothing by a
// server, or its next request could overtake, and hold no exclusive backend.
func (c *Client) SetDialect(dialect Dialect) { c.lane = c.pool.lane(dialect) }

// Package stats holds the proxy's counters and serves them on the stats port,
// in the JSON that nutcracker's monitoring tools read.
package stats

// Server counts one worker's traffic with one server. Connections and the
// four queue fields are gauges; the others only grow.
type Server struct {
	EOF           int64 // backends that the server closed
	Err           int64 // backends lost to an error
	TimedOut      int64 // backends closed because a reply was overdue
	Connections   int64 // backends open now
	Requests      int64
	RequestBytes  int64
	Responses     int64
	ResponseBytes int64
	InQueue       int64 // requests waiting to be written
	InQueueBytes  int64
	OutQueue      int64 // requests written and waiting for their reply
	OutQueueBytes int64
	Failed        int64     // requests that ended without its reply
	Latency       Histogram // from being queued to the end, blocking commands aside
}

// Pool counts one worker's traffic in one pool. The fields are plain integers
// because only that worker touches them; a reader has each worker Add its
// counters to a sum.
type Pool struct {
	ClientEOF         int64    // clients that closed their end
	ClientErr         int64    // clients lost to an error
	ClientConnections int64    // clients connected now
	ForwardErrors     int64    // requests failed without a server's reply
	Fragments         int64    // parts that multi-key requests were split into
	TotalConnections  int64    // clients accepted and backends established, ever
	Servers           []Server // indexed like the routes of the pool's table

	Errors       [Reasons]int64   // error replies to clients
	Hits, Misses int64            // keys that were read
	Requests     map[string]int64 // clients' requests by command; only in sums

	Subscriptions int64 // that clients have now
	Gaps          Gaps  // times that subscribers may have missed messages
}

// AddRequests counts requests with one command.
func (p *Pool) AddRequests(command string, count int64) {
	if p.Requests == nil {
		p.Requests = map[string]int64{}
	}
	p.Requests[command] += count
}

// Server returns the counters of a server, which it adds if p has too few.
func (p *Pool) Server(index int) *Server {
	for index >= len(p.Servers) {
		p.Servers = append(p.Servers, Server{})
	}
	return &p.Servers[index]
}

// Add adds other's counters to p's.
func (p *Pool) Add(other *Pool) {
	p.ClientEOF += other.ClientEOF
	p.ClientErr += other.ClientErr
	p.ClientConnections += other.ClientConnections
	p.ForwardErrors += other.ForwardErrors
	p.Fragments += other.Fragments
	p.TotalConnections += other.TotalConnections
	p.Hits += other.Hits
	p.Misses += other.Misses
	p.Subscriptions += other.Subscriptions
	p.Gaps.Add(other.Gaps)
	for reason, count := range other.Errors {
		p.Errors[reason] += count
	}
	for command, count := range other.Requests {
		p.AddRequests(command, count)
	}
	for i := range other.Servers {
		p.Server(i).Add(&other.Servers[i])
	}
}

// Add adds other's counters to s's.
func (s *Server) Add(other *Server) {
	s.EOF += other.EOF
	s.Err += other.Err
	s.TimedOut += other.TimedOut
	s.Connections += other.Connections
	s.Requests += other.Requests
	s.RequestBytes += other.RequestBytes
	s.Responses += other.Responses
	s.ResponseBytes += other.ResponseBytes
	s.InQueue += other.InQueue
	s.InQueueBytes += other.InQueueBytes
	s.OutQueue += other.OutQueue
	s.OutQueueBytes += other.OutQueueBytes
	s.Failed += other.Failed
	s.Latency.Add(&other.Latency)
}

package stats

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"time"
)

// A Report is the state of the whole proxy at one moment.
type Report struct {
	Source  string // the host's name
	Version string
	Started time.Time
	Now     time.Time
	Pools   []PoolReport
}

// A PoolReport is one pool's counters, summed over the workers. ServerNames
// and EjectedAt are indexed like Servers.
type PoolReport struct {
	Pool
	Name        string
	Ejections   int64
	ServerNames []string
	EjectedAt   []time.Time // the zero time for a server that never was
}

// serverReport is a row of a PoolReport.
type serverReport struct {
	*Server
	ejectedAt time.Time
}

// A field is one integer of the stats line.
type field[T any] struct {
	name, meaning string
	value         func(T) int64
}

// The names and their order are nutcracker's. Add none: exporters take any key
// they do not know for the name of a pool or a server.
var (
	poolFields = []field[*PoolReport]{
		{"client_eof", "clients that closed their connection or sent QUIT", func(p *PoolReport) int64 { return p.ClientEOF }},
		{"client_err", "clients lost to an error", func(p *PoolReport) int64 { return p.ClientErr }},
		{"client_connections", "clients connected now", func(p *PoolReport) int64 { return p.ClientConnections }},
		{"server_ejects", "ejections of a server", func(p *PoolReport) int64 { return p.Ejections }},
		{"forward_error", "requests failed because their server did not answer", func(p *PoolReport) int64 { return p.ForwardErrors }},
		{"fragments", "parts that multi-key requests were split into", func(p *PoolReport) int64 { return p.Fragments }},
	}
	serverFields = []field[serverReport]{
		{"server_eof", "connections that the server closed", func(s serverReport) int64 { return s.EOF }},
		{"server_err", "connections lost to an error", func(s serverReport) int64 { return s.Err }},
		{"server_timedout", "connections closed because a reply was overdue", func(s serverReport) int64 { return s.TimedOut }},
		{"server_connections", "connections open now", func(s serverReport) int64 { return s.Connections }},
		{"server_ejected_at", "Unix time of the last ejection in microseconds, or 0", serverReport.ejectedAtMicros},
		{"requests", "requests queued for the server", func(s serverReport) int64 { return s.Requests }},
		{"request_bytes", "size of those requests", func(s serverReport) int64 { return s.RequestBytes }},
		{"responses", "replies from the server", func(s serverReport) int64 { return s.Responses }},
		{"response_bytes", "size of those replies", func(s serverReport) int64 { return s.ResponseBytes }},
		{"in_queue", "requests waiting to be written", func(s serverReport) int64 { return s.InQueue }},
		{"in_queue_bytes", "size of the requests waiting to be written", func(s serverReport) int64 { return s.InQueueBytes }},
		{"out_queue", "requests waiting for their reply", func(s serverReport) int64 { return s.OutQueue }},
		{"out_queue_bytes", "size of the requests waiting for their reply", func(s serverReport) int64 { return s.OutQueueBytes }},
	}
)

func (s serverReport) ejectedAtMicros() int64 {
	if s.ejectedAt.IsZero() {
		return 0
	}
	return s.ejectedAt.UnixMicro()
}

// Line returns the report as one line of JSON. Even the spacing is
// nutcracker's, because some scripts read the line with sed.
func (r *Report) Line() []byte {
	total, current := r.connections()
	line := fmt.Appendf(nil,
		`{"service":"nutcracker", "source":%s, "version":%s, "uptime":%d, "timestamp":%d, "total_connections":%d, "curr_connections":%d`,
		quote(r.Source), quote(r.Version), r.Now.Sub(r.Started)/time.Second, r.Now.Unix(), total, current)
	for i := range r.Pools {
		pool := &r.Pools[i]
		line = openObject(line, pool.Name)
		line = appendFields(line, poolFields, pool)
		for j, name := range pool.ServerNames {
			line = openObject(line, name)
			line = appendFields(line, serverFields, serverReport{&pool.Servers[j], pool.EjectedAt[j]})
			line = append(line, '}')
		}
		line = append(line, '}')
	}
	return append(line, "}\n"...)
}

// connections counts clients, backends and, as nutcracker does, each pool's listener.
func (r *Report) connections() (total, current int64) {
	for i := range r.Pools {
		pool := &r.Pools[i]
		total += 1 + pool.TotalConnections
		current += 1 + pool.ClientConnections
		for j := range pool.Servers {
			current += pool.Servers[j].Connections
		}
	}
	return total, current
}

func openObject(line []byte, name string) []byte {
	separator := ", "
	if line[len(line)-1] == '}' {
		separator = ","
	}
	return fmt.Appendf(line, "%s%s: {", separator, quote(name))
}

func appendFields[T any](line []byte, fields []field[T], of T) []byte {
	for i, f := range fields {
		if i > 0 {
			line = append(line, ", "...)
		}
		line = strconv.AppendQuote(line, f.name)
		line = append(line, ':')
		line = strconv.AppendInt(line, f.value(of), 10)
	}
	return line
}

// quote returns text as a JSON string, with U+FFFD for each byte that is not UTF-8.
func quote(text string) []byte {
	var quoted bytes.Buffer
	encoder := json.NewEncoder(&quoted)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // every string has an encoding, and a Buffer takes every write
	return bytes.TrimSuffix(quoted.Bytes(), []byte("\n"))
}

// Describe lists the pool and server fields with their meanings.
func Describe(w io.Writer) {
	describe(w, "pool stats:", poolFields)
	fmt.Fprintln(w)
	describe(w, "server stats:", serverFields)
}

func describe[T any](w io.Writer, heading string, fields []field[T]) {
	fmt.Fprintln(w, heading)
	for _, f := range fields {
		fmt.Fprintf(w, "  %-20s%q\n", f.name, f.meaning)
	}
}

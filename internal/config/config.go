// Package config turns a nutcracker.yml file into a validated Config.
//
// A file that works in nutcracker keeps its meaning here. Loading resolves no
// name and opens no socket, and it reports all of a file's problems at once.
package config

import (
	"crypto/tls"
	"io/fs"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"time"

	"nuthatch/internal/placement"
)

// A Config is one configuration file. Nothing in it changes after loading, so
// any number of goroutines may share it.
type Config struct {
	Pools    []*Pool  // sorted by placement.CompareNames
	Warnings []string // each begins "file:line: "
	// Files has the absolute path of every file that was read: the configuration
	// itself if it came from Load, then secrets and certificates.
	Files []string
	// Before has what stat said of each of the other files just before it was read.
	Before map[string]fs.FileInfo
}

// A Pool is a listener and the servers behind it.
type Pool struct {
	Name      string
	Listen    Listen
	Servers   []Server // at least one, sorted by placement.CompareNames
	Placement placement.Rule

	Redis         bool   // false means memcached
	RedisUser     string // the servers' ACL user; it implies RedisAuth and RedisDBStrict
	RedisAuth     Secret
	RedisDB       int
	RedisDBStrict bool

	// Timeout is the deadline of each request; 0 means none.
	Timeout time.Duration
	// SilenceLimit fails a backend that owes replies and moves no byte for this
	// long; 0 means never. It is set only when the file has no timeout key, so
	// that a hung server cannot hold its clients for ever by default.
	SilenceLimit time.Duration

	Backlog      int
	TCPKeepAlive bool
	ReusePort    bool
	Preconnect   bool

	ClientConnections int // passing it is only logged; 0 means no threshold
	MaxClients        int // enforced; 0 means no limit
	ServerConnections int // for each server and worker, at least 1

	AutoEjectHosts     bool
	ServerFailureLimit int // at least 1
	ServerRetryTimeout time.Duration

	CrossShardFirstKey bool // route a command that spans servers by its first key
	PartialReads       bool // a multi-get reports a failed server's keys as misses

	// Command names are in lower case, with "script|flush" for a subcommand.
	AllowCommands        []string
	DenyCommands         []string
	TransactionsPerShard bool // run a transaction that spans servers as one on each
	ExclusiveConnections int  // for each server, all workers together; at least 1

	Cluster      bool     // Servers are seeds, and Placement.Tag is "{}"
	ClusterBus   bool     // only with Cluster
	Sentinels    []Server // in file order; if there are any, each of Servers is named after its master
	SentinelUser string
	SentinelAuth Secret
	ReadFrom     ReadFrom // ReadMaster unless the pool has Cluster or Sentinels

	TLS       *tls.Config `json:"-"` // for clients; nil means plain
	ServerTLS *tls.Config `json:"-"` // for servers, sentinels and the cluster bus; nil means plain
	// ServerTLSID differs between two pools exactly when their ServerTLS would
	// verify or present something else. It is empty without ServerTLS.
	ServerTLSID string
	// Users are the clients' credentials. If there are any, RedisAuth is for the
	// servers alone.
	Users []User

	HideKeyNames     bool          // record only a digest of hot, big and slow keys
	SlowlogThreshold time.Duration // 0 turns the slow log off
}

// HasSentinels reports whether sentinels say where the pool's servers are.
func (p *Pool) HasSentinels() bool { return len(p.Sentinels) > 0 }

// FailsOver reports whether another server can take the place of one that is lost.
func (p *Pool) FailsOver() bool { return p.Cluster || p.HasSentinels() }

// HasTCPServer reports whether any of Servers is not a unix socket.
func (p *Pool) HasTCPServer() bool {
	return slices.ContainsFunc(p.Servers, func(s Server) bool { return s.Path == "" })
}

func (p *Pool) hasUnixServer() bool {
	return slices.ContainsFunc(p.Servers, func(s Server) bool { return s.Path != "" })
}

// ReadFrom says which servers of a shard answer commands that only read.
type ReadFrom uint8

// The choices of read_from.
const (
	ReadMaster        ReadFrom = iota
	ReadPreferReplica          // the master only while no replica is healthy
	ReadReplica                // never the master
)

var readFromNames = []string{ReadMaster: "master", ReadPreferReplica: "prefer_replica", ReadReplica: "replica"}

// String returns the name that a configuration file uses.
func (r ReadFrom) String() string { return readFromNames[r] }

// Listen is where a pool accepts clients.
type Listen struct {
	Network string      // "tcp" or "unix"
	Address string      // as net.JoinHostPort writes it, or a path
	Mode    fs.FileMode // of a unix socket; 0 leaves it to the umask
}

// A Server is one line of a pool's server list.
type Server struct {
	// Name is the node name. With Weight, it decides which keys the server owns.
	Name   string
	Weight uint32
	Host   string // a name, or an IP address without brackets
	Port   uint16
	Path   string // of a unix socket; when it is set, Host and Port are not
}

// Address returns host:port, or the path of a unix socket.
func (s Server) Address() string {
	if s.Path != "" {
		return s.Path
	}
	return net.JoinHostPort(s.Host, strconv.Itoa(int(s.Port)))
}

// A Secret is text that does not show when it is printed, logged or marshalled.
// Converting it to a string reveals it.
type Secret string

const hidden = "(hidden)"

// String hides the secret from fmt.
func (Secret) String() string { return hidden }

// GoString hides the secret from fmt's %#v.
func (Secret) GoString() string { return hidden }

// LogValue hides the secret from slog.
func (Secret) LogValue() slog.Value { return slog.StringValue(hidden) }

// MarshalText hides the secret from encoders.
func (Secret) MarshalText() ([]byte, error) { return []byte(hidden), nil }

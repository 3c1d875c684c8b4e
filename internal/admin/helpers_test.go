package admin

import (
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"nuthatch/internal/config"
	"nuthatch/internal/topology"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const testToken = "0123456789abcdef"

var quiet = slog.New(slog.DiscardHandler)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newTopology makes a pool of the servers a, b and c, which nothing ever dials.
func newTopology(t *testing.T, settings string) *topology.Pool {
	cfg, err := config.Parse("test", []byte(`p: {listen: "127.0.0.1:1", redis: true, `+settings+
		` servers: ["127.0.0.1:2:1 a", "127.0.0.1:3:1 b", "127.0.0.1:4:1 c"]}`))
	check(t, err)
	return topology.NewPool(cfg.Pools[0], quiet)
}

// A fakeSource has pools with no traffic. While stuck is open, its workers do not answer.
type fakeSource struct {
	tables   []*topology.Table
	draining bool
	stuck    chan struct{}
	pings    atomic.Int32
}

func (f *fakeSource) Tables() []*topology.Table { return f.tables }
func (f *fakeSource) Draining() bool            { return f.draining }

func (f *fakeSource) Ping() {
	f.pings.Add(1)
	if f.stuck != nil {
		<-f.stuck
	}
}

func (f *fakeSource) Snapshot(bool) *Snapshot {
	f.Ping()
	snapshot := &Snapshot{At: topology.Now()}
	for i, table := range f.tables {
		snapshot.Pools = append(snapshot.Pools, Pool{ID: i, Table: table})
	}
	return snapshot
}

func newSource(t *testing.T) *fakeSource {
	return &fakeSource{tables: []*topology.Table{newTopology(t, "").Table()}}
}

// unbound returns a server with no socket, for get.
func unbound(source Source, settings Settings) *Server {
	if settings.Started.IsZero() {
		settings.Started = time.Now()
	}
	return &Server{settings: settings, source: source, snapshots: newGate(), pings: newGate()}
}

// get takes headers as name, value pairs.
func get(handler http.Handler, path string, headers ...string) (status int, body string) {
	r := httptest.NewRequest(http.MethodGet, "http://127.0.0.1:9122"+path, nil)
	for i := 0; i < len(headers); i += 2 {
		switch name, value := headers[i], headers[i+1]; name {
		case "Host":
			r.Host = value
		case "Method":
			r.Method = value
		default:
			r.Header.Set(name, value)
		}
	}
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, r)
	return w.Code, w.Body.String()
}

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	return l
}

func fetch(t *testing.T, address, path string) int {
	response, err := http.Get("http://" + address + path)
	check(t, err)
	defer response.Body.Close()
	_, err = io.Copy(io.Discard, response.Body)
	check(t, err)
	return response.StatusCode
}

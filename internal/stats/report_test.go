package stats

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
	"time"
)

func TestLineHasNutcrackersFieldsInOrder(t *testing.T) {
	report := Report{
		Source: "host", Version: "0.5.0", Started: time.Unix(1000, 0), Now: time.Unix(1042, 9e8),
		Pools: []PoolReport{{
			Name: "alpha", Ejections: 4, ServerNames: []string{"a", "b"},
			EjectedAt: []time.Time{time.UnixMicro(15), {}},
			Pool: Pool{ClientEOF: 1, ClientErr: 2, ClientConnections: 3, ForwardErrors: 5, Fragments: 6, TotalConnections: 100,
				Servers: []Server{{
					EOF: 11, Err: 12, TimedOut: 13, Connections: 14, Requests: 16, RequestBytes: 17, Responses: 18,
					ResponseBytes: 19, InQueue: 20, InQueueBytes: 21, OutQueue: 22, OutQueueBytes: 23,
				}, {}}},
		}, {Name: "omega"}},
	}
	want := `{"service":"nutcracker", "source":"host", "version":"0.5.0", "uptime":42, "timestamp":1042, ` +
		`"total_connections":102, "curr_connections":19, ` +
		`"alpha": {"client_eof":1, "client_err":2, "client_connections":3, "server_ejects":4, "forward_error":5, "fragments":6, ` +
		`"a": {"server_eof":11, "server_err":12, "server_timedout":13, "server_connections":14, "server_ejected_at":15, ` +
		`"requests":16, "request_bytes":17, "responses":18, "response_bytes":19, ` +
		`"in_queue":20, "in_queue_bytes":21, "out_queue":22, "out_queue_bytes":23},` +
		`"b": {"server_eof":0, "server_err":0, "server_timedout":0, "server_connections":0, "server_ejected_at":0, ` +
		`"requests":0, "request_bytes":0, "responses":0, "response_bytes":0, ` +
		`"in_queue":0, "in_queue_bytes":0, "out_queue":0, "out_queue_bytes":0}},` +
		`"omega": {"client_eof":0, "client_err":0, "client_connections":0, "server_ejects":0, "forward_error":0, "fragments":0}}` + "\n"
	if got := string(report.Line()); got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestNamesStayText(t *testing.T) {
	for name, want := range map[string]string{
		`"shard01"`:      `"shard01"`,
		"a\\b\n\x00}":    "a\\b\n\x00}",
		"café <&>\u2028": "café <&>\u2028",
		"bad\xffbyte":    "bad\ufffdbyte",
	} {
		report := Report{Source: name, Pools: []PoolReport{{
			Name: name, ServerNames: []string{name}, EjectedAt: []time.Time{{}}, Pool: Pool{Servers: []Server{{}}},
		}}}
		line := report.Line()
		var top map[string]any
		if err := json.Unmarshal(line, &top); err != nil {
			t.Fatalf("%q: %v in %s", name, err, line)
		}
		pool, _ := top[want].(map[string]any)
		if top["source"] != want || pool[want] == nil || bytes.Count(line, []byte("\n")) != 1 {
			t.Errorf("%q came out as %s", name, line)
		}
	}
}

// Reflection makes this fail for a counter that is added later and left out of Add.
func TestAddSumsEveryCounter(t *testing.T) {
	filled := func(factor int64) Pool {
		pool := Pool{Servers: make([]Server, 2)}
		next := factor
		for _, counters := range []any{&pool, &pool.Servers[0], &pool.Servers[1]} {
			for _, value := range reflect.ValueOf(counters).Elem().Fields() {
				if value.CanInt() {
					value.SetInt(next)
					next += factor
				}
			}
		}
		return pool
	}
	sum, other := filled(1), filled(2)
	sum.Add(&other)
	if want := filled(3); !reflect.DeepEqual(sum, want) {
		t.Errorf("got %+v, want %+v", sum, want)
	}
}

func TestDescribeListsBothLevels(t *testing.T) {
	var text strings.Builder
	Describe(&text)
	pool, server, _ := strings.Cut(text.String(), "\n\nserver stats:\n")
	if !strings.HasPrefix(pool, "pool stats:\n  client_eof          \"") || strings.Count(pool, "\n") != 6 ||
		!strings.HasPrefix(server, "  server_eof          \"") || strings.Count(server, "\n") != 13 {
		t.Errorf("got:\n%s", &text)
	}
}

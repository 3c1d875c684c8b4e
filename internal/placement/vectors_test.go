package placement_test

import (
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"nuthatch/internal/config"
	"nuthatch/internal/placement"
)

const vectorFiles = 77

type vector struct {
	Pool    map[string]any
	Ejected []string
	Keys    [][2]any
}

func TestKeysGoWhereNutcrackerSentThem(t *testing.T) {
	paths, err := filepath.Glob("testdata/*.json")
	if err != nil || len(paths) != vectorFiles {
		t.Fatalf("found %d vector files (%v), want %d", len(paths), err, vectorFiles)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) { checkVector(t, readVector(t, path)) })
	}
}

func readVector(t *testing.T, path string) (v vector) {
	data, err := os.ReadFile(path)
	if err == nil {
		err = json.Unmarshal(data, &v)
	}
	if err != nil || len(v.Keys) == 0 {
		t.Fatalf("read %d keys: %v", len(v.Keys), err)
	}
	return v
}

func checkVector(t *testing.T, v vector) {
	// The nodes stay in the file's order, which is the one that Keys refers to.
	var nodes []placement.Node
	for _, line := range v.Pool["servers"].([]any) {
		server, err := config.ParseServer(line.(string))
		if err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		ejected := slices.Contains(v.Ejected, line.(string))
		nodes = append(nodes, placement.Node{Name: server.Name, Weight: server.Weight, Ejected: ejected})
	}
	m := placement.New(loadRule(t, v.Pool), nodes)
	for _, pair := range v.Keys {
		key, err := hex.DecodeString(pair[0].(string))
		if err != nil {
			t.Fatal(err)
		}
		if got, want := m.Locate(key), int(pair[1].(float64)); got != want {
			t.Errorf("key %.40q went to server %d, want %d", key, got, want)
		}
	}
}

// loadRule passes the pool through the configuration loader; JSON is YAML.
func loadRule(t *testing.T, pool map[string]any) placement.Rule {
	pool["listen"] = "127.0.0.1:22121"
	file, err := json.Marshal(map[string]any{"pool": pool})
	if err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Parse("vector", file)
	if err != nil {
		t.Fatal(err)
	}
	return cfg.Pools[0].Placement
}

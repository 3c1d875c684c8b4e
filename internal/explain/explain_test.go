package explain

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"nuthatch/internal/config"
	"nuthatch/internal/topology"
)

// pool reads settings and servers written as "port:weight name".
func pool(t *testing.T, settings string, servers ...string) *config.Pool {
	t.Helper()
	text := fmt.Sprintf("p: {listen: /p, redis: true, servers: ['127.0.0.1:%s'], %s}", strings.Join(servers, "', '127.0.0.1:"), settings)
	cfg, err := config.Parse("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return cfg.Pools[0]
}

func table(cfg *config.Pool) *topology.Table {
	return topology.NewPool(cfg, slog.New(slog.DiscardHandler)).Table()
}

var (
	three = []string{"1:1 a", "2:1 b", "3:2 c"}
	four  = []string{"1:1 a", "2:1 b", "3:2 c", "4:1 d"}
)

func TestWhereShowsTheSteps(t *testing.T) {
	// The CRC-32 of 123456789 is the catalogue's check value, 0xCBF43926.
	modula := table(pool(t, "hash: crc32a, distribution: modula, hash_tag: '{}', pin_prefixes: ['123456789', '{123456789}:']", three...))
	for key, want := range map[string]string{
		"x{123456789}":    `"tagged":true,"hashed":"123456789"`,
		"123456789{a}":    `"pinned_prefix":"123456789","tagged":false,"hashed":"123456789"`,
		"{123456789}:{a}": `"pinned_prefix":"{123456789}:","tagged":true,"hashed":"123456789"`,
	} {
		want = `"server":"c","address":"127.0.0.1:3",` + want + `,"distribution":"modula","hash_name":"crc32a","hash":3421780262,"modulus":4,"remainder":2,`
		if got, _ := json.Marshal(Where(modula, []byte(key))); !strings.Contains(string(got), want) {
			t.Errorf("%s: got %s, want %s", key, got, want)
		}
	}
}

func TestWhereNamesOneOwnerForEachRingPoint(t *testing.T) {
	ketama := table(pool(t, "hash: md5", three...))
	owners, wrapped := map[uint32]string{}, 0
	for i := range 20000 {
		key := fmt.Append(nil, i)
		a := Where(ketama, key)
		if known := owners[*a.Point]; known != "" && known != a.Server || a.Server != ketama.Routes[ketama.Placement.Locate(key)].Name {
			t.Fatalf("%+v, and the point belonged to %q", a, known)
		}
		owners[*a.Point] = a.Server
		if strings.Contains(a.Why[2], "past") {
			wrapped++
		}
	}
	if len(owners) < 450 || len(owners) > 480 || wrapped == 0 || wrapped > 400 {
		t.Errorf("%d of 480 points were seen, and %d keys wrapped", len(owners), wrapped)
	}
}

func TestPrintable(t *testing.T) {
	if got, want := Printable("é \\x\x00\xff\u202e<"), `é \\x\x00\xff\xe2\x80\xae<`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// placedShares puts keys through the tables that a proxy would use. format gets a
// number and a letter that is not ASCII.
func placedShares(before, after *config.Pool, format string) map[string]float64 {
	const keys = 50000
	from, to, random := table(before), table(after), rand.New(rand.NewPCG(7, 7))
	shares := map[string]float64{}
	for range keys {
		key := fmt.Appendf(nil, format, random.Uint64(), 0x100+random.IntN(0x4000))
		a, b := from.Routes[from.Placement.Locate(key)], to.Routes[to.Placement.Locate(key)]
		if a.Addrs[0] != b.Addrs[0] {
			shares[a.Name+b.Name] += 1.0 / keys
			shares["all"] += 1.0 / keys
		}
	}
	return shares
}

func TestPlanAgreesWithPlacedKeys(t *testing.T) {
	const modula = "distribution: modula"
	for name, test := range map[string]struct {
		before, after *config.Pool
		method        Method
		key           string
	}{
		"ketama grows":      {pool(t, "", three...), pool(t, "", four...), Exact, "%[1]x"},
		"ketama renames":    {pool(t, "", three...), pool(t, "", "1:1 a", "2:1 b", "3:2 z"), Exact, "%[1]x"},
		"modula shrinks":    {pool(t, modula, four...), pool(t, modula, three...), Exact, "%[1]x"},
		"addresses trade":   {pool(t, "", three...), pool(t, "", "2:1 a", "1:1 b", "3:2 c"), Exact, "%[1]x"},
		"one server splits": {pool(t, "hash: md5, "+modula, "1:1 a"), pool(t, "", three...), Exact, "%[1]x"},
		"15 bits":           {pool(t, "hash: crc32", three...), pool(t, "hash: crc32, "+modula, four...), Exact, "%[1]x"},
		"vast weights":      {pool(t, modula, "1:2000000000 a", "2:1000000000 b"), pool(t, modula, "1:2000000000 a", "2:2000000000 b", "3:2000000000 c"), Exact, "%[1]x"},
		"distribution":      {pool(t, "", three...), pool(t, modula, three...), Sampled, "%[1]x"},
		"hash":              {pool(t, "", three...), pool(t, "hash: murmur", three...), Sampled, "%[1]x"},
		"tag":               {pool(t, "", three...), pool(t, "hash_tag: '{}'", three...), Sampled, "k{%[1]x}"},
		"pin":               {pool(t, "", three...), pool(t, "pin_prefixes: [q]", three...), Sampled, "q%[1]x"},
		"signedness":        {pool(t, "", three...), pool(t, "hash_bytes: unsigned", three...), Sampled, "%[2]c%[1]x"},
	} {
		m, want := Plan(test.before, test.after), placedShares(test.before, test.after, test.key)
		if m.Method != test.method || m.Share == 0 || math.Abs(m.Share-want["all"]) > 0.015 {
			t.Errorf("%s: %v (%s), want %v (%s)", name, m.Share, m.Method, want["all"], test.method)
		}
		for _, move := range m.Moves {
			if math.Abs(move.Share-want[move.From+move.To]) > 0.015 {
				t.Errorf("%s: %+v, want %v", name, move, want[move.From+move.To])
			}
		}
		if test.key != "%[1]x" && (len(m.Others) != 1 || m.Others[0].Share != 0 || m.Keys == allKeys) {
			t.Errorf("%s: the share is of %s, beside %+v", name, m.Keys, m.Others)
		}
	}
}

func TestPlanNotes(t *testing.T) {
	const modula, sentinels = "distribution: modula", "sentinels: ['127.0.0.1:9']"
	for _, test := range []struct {
		before, after *config.Pool
		share         float64
		note          string
	}{
		{pool(t, "", three...), pool(t, "timeout: 5", three...), 0, ""},
		{pool(t, modula, three...), pool(t, modula, "1:1 a", "2:1 b", "3:2 z"), 0, "c at 127.0.0.1:3 is now called z"},
		{pool(t, "", three...), pool(t, "", "1:1 a", "2:1 b", "7:2 c"), 0, "c changes its address from 127.0.0.1:3 to 127.0.0.1:7"},
		{pool(t, sentinels, three...), pool(t, sentinels, "2:1 a", "1:1 b", "3:2 c"), 0, ""},
		{pool(t, "", three...), pool(t, "redis_db: 2", three...), 0, "the database changes from 0 to 2"},
		{pool(t, "redis_db: 2, redis_auth: x", three...), pool(t, "redis_db: 2, redis_auth: x, redis_user: u", three...), 0, "from 0 to 2"},
		{pool(t, "redis_auth: x", three...), pool(t, "redis_db: 2, redis_auth: x", three...), 0, "stay on database 0"},
		{pool(t, "pin_prefixes: [q]", "1:1 a"), pool(t, "pin_prefixes: [q]", "2:1 b"), 1, `prefix "q" move from a to b`},
		{pool(t, "distribution: random", three...), pool(t, "distribution: random", four...), 0, "no server owns"},
		{pool(t, "cluster: true", three...), pool(t, "cluster: true", four...), 0, ""},
		{pool(t, "cluster: true", three...), pool(t, "cluster: true", "8"), 0, "every seed is new"},
		{pool(t, "", three...), pool(t, "cluster: true", three...), 1, "only one version is a cluster"},
	} {
		m := Plan(test.before, test.after)
		if notes := strings.Join(m.Notes, "\n"); m.Share != test.share || !strings.Contains(notes, test.note) || test.note == "" && notes != "" {
			t.Errorf("got %v and %q, want %v and %q", m.Share, notes, test.share, test.note)
		}
	}
}

package testbed

import (
	"encoding/json"
	"fmt"
)

// StatsText returns all that the stats port writes.
func (p *Proxy) StatsText() string {
	p.t.Helper()
	c := Dial(p.t, p.StatsAddr)
	defer c.Close()
	return c.ReadAll()
}

// Stat returns a current figure from the stats port. The path is a field,
// after the name of its pool and its server if it has them.
func (p *Proxy) Stat(path ...string) int {
	p.t.Helper()
	text := p.StatsText()
	field := json.RawMessage(text)
	for _, name := range path {
		var object map[string]json.RawMessage
		if err := json.Unmarshal(field, &object); err != nil || object[name] == nil {
			p.t.Fatalf("no %q in the stats (%v): %s", path, err, text)
		}
		field = object[name]
	}
	var n int
	Check(p.t, json.Unmarshal(field, &n))
	return n
}

// AwaitStat waits until a figure equals want.
func (p *Proxy) AwaitStat(want int, path ...string) {
	p.t.Helper()
	p.Await(fmt.Sprintf("%q to go from %d to %d", path, p.Stat(path...), want),
		func() bool { return p.Stat(path...) == want })
}

package explain

import (
	"slices"

	"nuthatch/internal/config"
)

func (m *Movement) noteSeeds(before, after *config.Pool) {
	known := newLayout(before).addresses
	if !slices.ContainsFunc(after.Servers, func(s config.Server) bool { return known[s.Address()] }) {
		m.note("every seed is new; no key moves only if they belong to the same cluster")
	}
}

func (m *Movement) noteChanges(c change) {
	if !c.bySentinel() {
		m.noteServers(c)
	}
	if from, to := database(c.from.Pool), database(c.to.Pool); from != to {
		m.note("the database changes from %d to %d, so no existing key is found even where none moves", from, to)
	} else if c.from.RedisDB != c.to.RedisDB {
		m.note("redis_db changes from %d to %d, but without redis_db_strict these servers stay on database %d", c.from.RedisDB, c.to.RedisDB, to)
	}
	if c.from.random() || c.to.random() {
		m.note("under distribution random no server owns a key: each request goes to any of them")
		return
	}
	for _, pin := range c.to.Placement.Pins {
		from, to := c.from.Servers[c.from.keys.Locate([]byte(pin))], c.to.Servers[c.to.keys.Locate([]byte(pin))]
		if slices.Contains(c.from.Placement.Pins, pin) && !c.stays(from, to) {
			m.note(`all keys that start with the pinned prefix "%s" move from %s to %s`, Printable(pin), Printable(from.Name), Printable(to.Name))
		}
	}
	if extra := len(c.changedPins()) - maxPinKinds; extra > 0 {
		m.note("%d more pinned prefixes change, and are not measured", extra)
	}
}

func (m *Movement) noteServers(c change) {
	byName, byAddress := map[string]config.Server{}, map[string]config.Server{}
	for _, to := range c.to.Servers {
		byName[to.Name], byAddress[to.Address()] = to, to
	}
	for _, from := range c.from.Servers {
		name := Printable(from.Name)
		switch to, kept := byName[from.Name]; {
		case kept && c.replaces(from, to):
			m.note("%s changes its address from %s to %s; its keys are not counted as moved, so the new server must already hold them",
				name, Printable(from.Address()), Printable(to.Address()))
		case kept && from.Address() != to.Address():
			m.note("%s changes its address from %s to %s, and its keys are counted as moved", name, Printable(from.Address()), Printable(to.Address()))
		case !kept && c.to.addresses[from.Address()]:
			m.note("%s at %s is now called %s; keys that stay at that address are not counted as moved, but names decide which those are",
				name, Printable(from.Address()), Printable(byAddress[from.Address()].Name))
		}
	}
}

// database returns the one that holds the pool's keys. Without redis_db_strict,
// redis_db is not applied behind a password or on unix sockets.
func database(p *config.Pool) int {
	if p.Redis && (p.RedisDBStrict || p.RedisAuth == "" && p.HasTCPServer()) {
		return p.RedisDB
	}
	return 0
}

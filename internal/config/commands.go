package config

import (
	"slices"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/memcache"
)

var (
	// These are refused unless allow_commands lists them.
	guardedRedis     = []string{"keys", "flushdb", "flushall"}
	guardedMemcached = []string{"flush_all"}
)

func setAllowCommands(p *Pool, v value) {
	guarded := guardedMemcached
	if p.Redis {
		guarded = guardedRedis
	}
	for item := range v.list("a list of commands, such as [" + strings.Join(guarded, ", ") + "]") {
		p.AllowCommands = appendNew(p.AllowCommands, item.oneOf(guarded...))
	}
}

func setDenyCommands(p *Pool, v value) {
	for item := range v.list("a list of commands") {
		name, ok := item.commandName()
		switch {
		case !ok:
			continue
		case slices.Contains(p.AllowCommands, name):
			item.errorf("%s is in both allow_commands and deny_commands; keep one of the two", item)
		case p.Redis:
			item.warnUnknownRedisCommand(name)
		case !slices.Contains(memcache.Commands(), name):
			item.warnf("deny_commands has %s, which is not a memcached command%s", item, suggest(name, memcache.Commands()))
		}
		p.DenyCommands = appendNew(p.DenyCommands, name)
	}
}

// commandName returns a name in lower case, with a bar before a subcommand.
func (v value) commandName() (string, bool) {
	const want = `a command, or a command and a subcommand such as "script flush"`
	text, ok := v.word(want)
	words := strings.Fields(strings.ReplaceAll(text, "|", " "))
	if ok && (len(words) == 0 || len(words) > 2) {
		v.reject(want)
		return "", false
	}
	return strings.Join(words, "|"), ok
}

func (v value) warnUnknownRedisCommand(name string) {
	if !isRedisCommand(strings.Split(name, "|")) {
		v.warnf("%s has %s, which is not a command of Redis %s; check the spelling, "+
			"unless a module or a later version adds it", v.key, v, command.RedisVersion)
	}
}

func isRedisCommand(words []string) bool {
	c := command.BuiltIn([]byte(words[0]))
	return c != nil && (len(words) == 1 || c.Subcommand([]byte(words[1])) != nil)
}

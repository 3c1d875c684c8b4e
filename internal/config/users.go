package config

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// A User is one set of credentials for a pool's clients, and its limits.
type User struct {
	Name        string         // "default" also serves an AUTH that names no user
	Passwords   []PasswordHash // at least one; any of them is accepted
	ReadOnly    bool
	Commands    []string // written as in Pool.DenyCommands; nil allows all
	KeyPrefixes []string // of keys and channels; nil allows all
}

// A PasswordHash is the SHA-256 of a password. Like a Secret, it does not show
// when it is printed, logged or marshalled.
type PasswordHash [sha256.Size]byte

// Format hides the hash from fmt, whatever the verb.
func (PasswordHash) Format(to fmt.State, _ rune) { _, _ = io.WriteString(to, hidden) }

// LogValue hides the hash from slog.
func (PasswordHash) LogValue() slog.Value { return slog.StringValue(hidden) }

// MarshalText hides the hash from encoders.
func (PasswordHash) MarshalText() ([]byte, error) { return []byte(hidden), nil }

var (
	userPasswordKeys = append(passwordKeys("password"), "password_sha256")
	userKeys         = slices.Concat([]string{"name"}, userPasswordKeys, []string{"read_only", "commands", "key_prefixes"})
)

// setUsers never shows an entry that is not a mapping: it may be "name:password".
func setUsers(p *Pool, v value) {
	const want = `a list of one or more users, each such as "- {name: app, password_file: app.secret}"`
	if v.node.Kind != yaml.SequenceNode || len(v.node.Content) == 0 {
		v.errorf("users has %s; want %s", kindName(v.node), want)
		return
	}
	lines := map[string]int{}
	for item := range v.list(want) {
		if item.node.Kind != yaml.MappingNode {
			item.errorf("users has an item that is %s; want %s", kindName(item.node), want)
			continue
		}
		user := readUser(item)
		if line := lines[user.Name]; line != 0 && user.Name != "" {
			item.errorf("user %s is already defined on line %d; to accept several passwords, give one user a list of them",
				quote(user.Name), line)
			continue
		}
		lines[user.Name] = item.at.Line
		p.Users = append(p.Users, user)
	}
}

func readUser(entry value) (user User) {
	before := entry.loader.errors.count
	given := userSettings(entry)
	misspelt := entry.loader.errors.count > before
	if v, ok := given["name"]; ok {
		user.Name = v.userName()
	} else if !misspelt {
		entry.errorf(`a user has no name; add one, or "name: default" for clients that send only a password`)
	}
	hasPassword := false
	for _, key := range userPasswordKeys {
		if v, ok := given[key]; ok {
			hasPassword = true
			for item := range v.oneOrMore() {
				user.Passwords = appendNew(user.Passwords, item.passwordHash())
			}
		}
	}
	if !hasPassword && !misspelt {
		entry.errorf("user %s has no password; add one of %s", quote(user.Name), strings.Join(userPasswordKeys, ", "))
	}
	readUserLimits(&user, given)
	return user
}

func userSettings(entry value) map[string]value {
	l, given := entry.loader, map[string]value{}
	for name, node := range entries(entry.node) {
		text := target(name).Value
		if earlier, repeated := given[text]; repeated {
			l.errorf(name, "%s is already given on line %d; keep one of the two", text, earlier.at.Line)
		} else if slices.Contains(userKeys, text) {
			given[text] = l.value(text, node)
		} else {
			l.unknownKey(entry.node, name, node, userKeys)
		}
		if l.exhausted() {
			break
		}
	}
	return given
}

func readUserLimits(user *User, given map[string]value) {
	if v, ok := given["read_only"]; ok {
		user.ReadOnly = v.boolean()
	}
	if v, ok := given["commands"]; ok {
		for item := range v.limitList("a list of one or more commands") {
			if name, ok := item.commandName(); ok {
				item.warnUnknownRedisCommand(name)
				user.Commands = appendNew(user.Commands, name)
			}
		}
	}
	if v, ok := given["key_prefixes"]; ok {
		for item := range v.limitList(`a list of one or more prefixes, such as ["app:"]`) {
			prefix, _ := item.text("a prefix of one or more bytes, in quotes if it ends in a colon")
			if strings.HasSuffix(prefix, "*") {
				item.warnf("key_prefixes has %s, which is a prefix and not a pattern: its * matches only a *", item)
			}
			user.KeyPrefixes = appendNew(user.KeyPrefixes, prefix)
		}
	}
}

// limitList refuses an empty list, which could be read as all or as nothing.
func (v value) limitList(want string) iter.Seq[value] {
	if v.node.Kind == yaml.SequenceNode && len(v.node.Content) == 0 {
		v.reject(want + ", or no " + v.key + " key to allow all")
	}
	return v.list(want)
}

// oneOrMore yields the items of a list, or else the value itself.
func (v value) oneOrMore() iter.Seq[value] {
	if v.node.Kind == yaml.SequenceNode && len(v.node.Content) > 0 {
		return v.list("a list")
	}
	return slices.Values([]value{v})
}

func (v value) userName() string {
	const want = "a name with no spaces or control characters"
	name, _ := v.text(want)
	if strings.ContainsFunc(name, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
		v.reject(want)
	}
	return name
}

func (v value) passwordHash() (hash PasswordHash) {
	switch v.key {
	case "password":
		return sha256.Sum256([]byte(v.password()))
	case "password_file":
		return sha256.Sum256([]byte(v.passwordFile()))
	case "password_env":
		return sha256.Sum256([]byte(v.passwordEnv()))
	}
	const want = "the 64 hexadecimal digits that `printf %s PASSWORD | sha256sum` prints"
	text, ok := v.word(want)
	digest, err := hex.DecodeString(text)
	if copy(hash[:], digest); ok && (err != nil || len(digest) != len(hash)) {
		v.errorf("%s is not a SHA-256; want %s", v.key, want)
	} else if hash == sha256.Sum256(nil) {
		v.errorf("%s is the hash of an empty password; want %s", v.key, want)
	}
	return hash
}

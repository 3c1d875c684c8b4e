package redis

import (
	"bytes"
	"slices"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

// listens holds the commands that change nothing, beside those that Redis calls read-only.
var listens = strings.Fields("psubscribe pubsub ssubscribe subscribe watch")

// prefixes returns what the client's keys and channels must start with, or nil.
func (s *session) prefixes() []string {
	if !s.limited {
		return nil
	}
	return s.identity.user.KeyPrefixes
}

func within(name []byte, prefixes []string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return hasPrefix(name, prefix) })
}

// patternWithin reports whether all that a pattern can match has one of the prefixes.
func patternWithin(pattern []byte, prefixes []string) bool {
	if special := bytes.IndexAny(pattern, `*?[\`); special >= 0 {
		pattern = pattern[:special]
	}
	return within(pattern, prefixes)
}

// permitted checks a command of a user with limits, and rejects it if it is beyond them.
func (s *session) permitted(cmd *command.Command, req *resp.Request) bool {
	denial := s.denial(cmd, req)
	if denial != "" {
		s.reject(cmd, "", "NOPERM this user has no permissions to ", denial)
	}
	return denial == ""
}

// denial says what the user may not do that the command does, or is empty.
func (s *session) denial(cmd *command.Command, req *resp.Request) string {
	switch {
	case !s.mayRun(cmd, req):
		return "run the '" + cmd.Name + "' command"
	case cmd.Flags&command.Script != 0 || len(cmd.AppendPatterns(s.keys, req)) > 0:
		return "run scripts or SORT with patterns, since the proxy cannot check what they touch"
	case s.prefixes() == nil:
		return ""
	}
	switch s.reach(cmd, req, s.prefixes()) {
	case inside:
		return ""
	case unnamed:
		return "run the '" + cmd.Name + "' command, since it is not confined to the user's key_prefixes"
	}
	if cmd.Flags&command.PubSub != 0 || strings.HasPrefix(cmd.Name, "pubsub|") {
		return "access one of the channels used as arguments"
	}
	return "access one of the keys used as arguments"
}

func (s *session) mayRun(cmd *command.Command, req *resp.Request) bool {
	user := s.identity.user
	switch {
	case cmd.Flags&command.Everyone != 0:
		return user.Commands == nil || !s.reachesFurther(cmd, req) || cmd.Among(user.Commands)
	case user.Commands != nil && !cmd.Among(user.Commands):
		return false
	case cmd.Flags&command.Module != 0 && user.KeyPrefixes != nil && user.Commands == nil:
		return false // it can touch keys that it does not declare, as a search index does
	case user.ReadOnly:
		return cmd.Flags&command.ReadOnly != 0 || cmd.Among(listens)
	default:
		return true
	}
}

// reachesFurther reports whether a command that clients send as they connect is
// used for more: to enter another database, or to hear of keys that were never read.
func (s *session) reachesFurther(cmd *command.Command, req *resp.Request) bool {
	switch cmd.Name {
	case "select":
		db, _ := resp.ParseInt(req.Arg(1))
		return db != 0 && db != int64(s.config.RedisDB)
	case "client|tracking":
		t, _ := parseTracking(req)
		return t != nil && t.broadcast
	default:
		return false
	}
}

// A reach is how what a command touches or reveals lies to a user's prefixes.
type reach uint8

const (
	inside  reach = iota
	outside       // one of its arguments does not have a prefix
	unnamed       // its arguments do not say, so it can be anything
)

// reachOf is that of count names, of which isInside tests one.
func reachOf(count int, isInside func(i int) bool) reach {
	if count <= 0 {
		return unnamed
	}
	for i := range count {
		if !isInside(i) {
			return outside
		}
	}
	return inside
}

func (s *session) reach(cmd *command.Command, req *resp.Request, prefixes []string) reach {
	all := func(first, end int, check func([]byte, []string) bool) reach {
		return reachOf(end-first, func(i int) bool { return check(req.Arg(first+i), prefixes) })
	}
	switch cmd.Name {
	case "scan": // its reply is filtered
		return inside
	case "keys", "psubscribe":
		return all(1, req.Len(), patternWithin)
	case "subscribe", "ssubscribe":
		return all(1, req.Len(), within)
	case "publish", "spublish":
		return all(1, 2, within)
	case "pubsub|channels", "pubsub|shardchannels":
		return all(2, req.Len(), patternWithin)
	case "pubsub|numsub", "pubsub|shardnumsub":
		return all(2, req.Len(), within)
	case "client|tracking":
		if t, _ := parseTracking(req); t != nil && t.broadcast {
			return reachOf(len(t.prefixes), func(i int) bool { return within([]byte(t.prefixes[i]), prefixes) })
		}
	}
	if cmd.Flags&command.Everyone != 0 {
		return inside
	}
	keys := cmd.AppendKeys(s.keys, req)
	s.keys = reuse(keys)
	return reachOf(len(keys), func(i int) bool { return within(req.Arg(keys[i]), prefixes) })
}

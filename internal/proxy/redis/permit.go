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
	case s.prefixes() == nil || s.staysWithin(cmd, req, s.prefixes()):
		return ""
	case cmd.Flags&command.PubSub != 0:
		return "access one of the channels used as arguments"
	default:
		return "access one of the keys used as arguments"
	}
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

// staysWithin reports whether all that a command touches or reveals has one of
// the prefixes. A command that it does not know to be so is not.
func (s *session) staysWithin(cmd *command.Command, req *resp.Request, prefixes []string) bool {
	all := func(first, end int, check func([]byte, []string) bool) bool {
		for i := first; i < end; i++ {
			if !check(req.Arg(i), prefixes) {
				return false
			}
		}
		return first < end
	}
	switch cmd.Name {
	case "scan": // its reply is filtered
		return true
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
		t, _ := parseTracking(req)
		return t == nil || !t.broadcast ||
			(len(t.prefixes) > 0 && !slices.ContainsFunc(t.prefixes, func(p string) bool { return !within([]byte(p), prefixes) }))
	}
	if cmd.Flags&command.Everyone != 0 {
		return true
	}
	keys := cmd.AppendKeys(s.keys, req)
	s.keys = reuse(keys)
	return len(keys) > 0 && !slices.ContainsFunc(keys, func(i int) bool { return !within(req.Arg(i), prefixes) })
}

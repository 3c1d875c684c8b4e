package redis

import (
	"fmt"
	"slices"
	"strings"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

const maxTrackedPrefixes = 256

func (s *session) clientTracking(_ *command.Command, req *resp.Request) {
	if s.waitingSince != 0 {
		s.awaitBroadcast()
		return
	}
	asked, problem := parseTracking(req)
	on := command.IsWord(req.Arg(2), "on")
	if problem == "" && on {
		problem = s.checkTracking(asked)
	}
	switch {
	case problem != "":
		s.replyError("ERR ", problem)
	case !on && !command.IsWord(req.Arg(2), "off"):
		s.syntaxError()
	case !s.client.AwaitReplies():
	case s.watching():
		s.replyError("ERR this proxy cannot change tracking while keys are watched; send UNWATCH first")
	case on:
		s.startTracking(asked)
	default:
		s.stopTracking()
		s.client.Reply(replyOK)
	}
}

func parseTracking(req *resp.Request) (t *tracking, problem string) {
	t = new(tracking)
	for i := 3; i < req.Len(); i++ {
		switch option, more := req.Arg(i), i+1 < req.Len(); {
		case command.IsWord(option, "bcast"):
			t.broadcast = true
		case command.IsWord(option, "optin"):
			t.optIn = true
		case command.IsWord(option, "optout"):
			t.optOut = true
		case command.IsWord(option, "noloop"):
			t.noLoop = true
		case command.IsWord(option, "redirect") && more:
			return nil, "REDIRECT is not supported by this proxy: use RESP3, where invalidations come on the same connection"
		case command.IsWord(option, "prefix") && more:
			i++
			if len(t.prefixes) == maxTrackedPrefixes || len(req.Arg(i)) > maxLabelBytes {
				return nil, fmt.Sprintf("this proxy tracks at most %d prefixes of %d bytes", maxTrackedPrefixes, maxLabelBytes)
			}
			t.prefixes = append(t.prefixes, string(req.Arg(i)))
		default:
			return nil, "syntax error"
		}
	}
	return t, ""
}

// checkTracking returns what Redis would object to, or "".
func (s *session) checkTracking(asked *tracking) string {
	const turnOff = "before disabling tracking for this client, and then re-enabling it with a different mode."
	old := s.tracking
	switch {
	case !s.resp3():
		return "tracking needs RESP3 in this proxy; send HELLO 3 first"
	case !asked.broadcast && len(asked.prefixes) > 0:
		return "PREFIX option requires BCAST mode to be enabled"
	case old != nil && old.broadcast != asked.broadcast:
		return "You can't switch BCAST mode on/off " + turnOff
	case asked.broadcast && (asked.optIn || asked.optOut):
		return "OPTIN and OPTOUT are not compatible with BCAST"
	case asked.optIn && asked.optOut:
		return "You can't specify both OPTIN mode and OPTOUT mode"
	case old != nil && ((asked.optIn && old.optOut) || (asked.optOut && old.optIn)):
		return "You can't switch OPTIN/OPTOUT mode " + turnOff
	case old != nil && len(old.prefixes)+len(asked.prefixes) > maxTrackedPrefixes:
		return fmt.Sprintf("this proxy tracks at most %d prefixes", maxTrackedPrefixes)
	}
	for i, prefix := range asked.prefixes {
		if old != nil {
			if problem := overlap(prefix, old.prefixes, "an existing"); problem != "" {
				return problem
			}
		}
		if problem := overlap(prefix, asked.prefixes[i+1:], "another provided"); problem != "" {
			return problem
		}
	}
	return ""
}

func overlap(prefix string, others []string, which string) string {
	for _, other := range others {
		if strings.HasPrefix(prefix, other) || strings.HasPrefix(other, prefix) {
			return fmt.Sprintf("Prefix '%s' overlaps with %s prefix '%s'. Prefixes for a single client must not overlap.", prefix, which, other)
		}
	}
	return ""
}

func (s *session) clientCaching(_ *command.Command, req *resp.Request) {
	yes, no := command.IsWord(req.Arg(2), "yes"), command.IsWord(req.Arg(2), "no")
	switch t := s.tracking; {
	case t == nil:
		s.replyError("ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled")
	case yes && !t.optIn:
		s.replyError("ERR CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.")
	case no && !t.optOut:
		s.replyError("ERR CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.")
	case !yes && !no:
		s.syntaxError()
	default:
		t.caching = true
		s.client.Reply(replyOK)
	}
}

func (s *session) redirection() int64 {
	if s.tracking == nil {
		return -1
	}
	return 0
}

func (s *session) clientGetRedir(*command.Command, *resp.Request) {
	s.reply(resp.AppendInteger(s.out, s.redirection()))
}

func (s *session) clientTrackingInfo(*command.Command, *resp.Request) {
	flags, prefixes := []string{"off"}, []string(nil)
	if t := s.tracking; t != nil {
		flags, prefixes = append([]string{"on"}, t.options()...), t.prefixes
		switch {
		case t.caching && t.optIn:
			flags = slices.Insert(flags, 2, "caching-yes")
		case t.caching:
			flags = slices.Insert(flags, 2, "caching-no")
		}
	}
	out := s.appendAggregate(resp.AppendBulk(s.appendMap(s.out, 3), "flags"), '~', len(flags))
	for _, flag := range flags {
		out = resp.AppendBulk(out, flag)
	}
	out = resp.AppendInteger(resp.AppendBulk(out, "redirect"), s.redirection())
	s.reply(resp.AppendCommand(resp.AppendBulk(out, "prefixes"), prefixes...))
}

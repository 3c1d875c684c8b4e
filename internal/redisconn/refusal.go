package redisconn

import (
	"errors"
	"fmt"
	"strings"
)

// A Refusal is an error reply. The connection is still good.
type Refusal struct {
	Command string
	// Reply may repeat the command's arguments, a password included. Error
	// therefore shows only its code.
	Reply string
}

func (r *Refusal) Error() string {
	code, _, _ := strings.Cut(r.Reply, " ")
	if len(code) > len("CLUSTERDOWN") || strings.Trim(code, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") != "" {
		code = "an error"
	}
	return fmt.Sprintf("%s was refused with %s", r.Command, code)
}

// IsRefusal reports whether err is an error reply.
func IsRefusal(err error) bool {
	_, refused := errors.AsType[*Refusal](err)
	return refused
}

// NeedsNoPassword reports whether AUTH failed only because the server is open
// to all. The second wording is that of Redis 5 and earlier.
func NeedsNoPassword(err error) bool {
	return says(err, "without any password configured") || says(err, "no password is set")
}

// NotACluster reports whether CLUSTER was sent to a server that stands alone.
func NotACluster(err error) bool { return says(err, "cluster support disabled") }

func says(err error, words string) bool {
	refusal, refused := errors.AsType[*Refusal](err)
	return refused && strings.Contains(refusal.Reply, words)
}

package redis

import (
	"bytes"
	"slices"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
)

// askBusyServers broadcasts a command that a server answers while a script runs.
// The script may be holding up the shared backend, so it goes on exclusive ones.
// A busy server refuses most of the usual greeting, so those that are opened for
// it go without, and are closed afterwards.
func (s *session) askBusyServers(cmd *command.Command, req *resp.Request) {
	if !s.client.AwaitReplies() {
		return
	}
	// A client that hears of every key keeps its backends open, and they must track.
	if s.killing = s.tracking == nil || !s.tracking.broadcast; s.killing {
		for server := range s.pool.Table().Routes {
			if !s.client.Holds(server) {
				s.bare = append(s.bare, server)
			}
		}
	}
	s.sendToAll(cmd, cmd.Merge, proxy.Dest{Manner: proxy.Exclusive | proxy.EvenIfDown}, req.Bytes())
	s.client.HoldNext()
}

// withEjected adds the ejected servers to masters: a script that does not end is
// one reason for an ejection.
func withEjected(table *topology.Table, masters []int) []int {
	masters = slices.Clone(masters)
	for _, server := range table.Listed() {
		if route := &table.Routes[server]; route.Down != "" && !route.Replica && !slices.Contains(masters, server) {
			masters = append(masters, server)
		}
	}
	return masters
}

// closeBareBackends leaves the client those that watch or track its keys.
func (s *session) closeBareBackends() {
	for _, server := range s.bare {
		if s.client.Holds(server) {
			s.client.Borrow(server).Close()
		}
	}
	s.killing, s.bare = false, nil
}

// rankRunning puts the FUNCTION STATS of a server that runs a function first. An
// error comes next, since the server that gave it may be running one too.
func rankRunning(stats []byte) int {
	if isError(stats) {
		return 1
	}
	// The first field is null while no function runs.
	_, after, _ := bytes.Cut(stats, []byte("running_script\r\n"))
	if len(after) > 0 && rankPresent(after) > 0 {
		return 2
	}
	return 0
}

package redis

import (
	"strconv"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// scatterKeys sorts the keys of a Split command into s.scatter, for the caller to Reset.
func (s *session) scatterKeys(l command.Layout, req *resp.Request) {
	s.scatter.Begin(req.Len() / l.Step)
	if l.Malformed {
		// No part may run of a command that the server rejects, so it gets the whole.
		s.scatter.Add(s.client, req.Arg(1))
		return
	}
	for i := l.First; i < l.End; i += l.Step {
		s.scatter.Add(s.client, req.Arg(i))
	}
}

// split sends one command for each slot, with the keys that are in it.
func (s *session) split(cmd *command.Command, req *resp.Request) {
	layout := cmd.Layout(req)
	if layout.Together {
		s.forwardByKeys(cmd, req)
		return
	}
	scatter := &s.scatter
	defer scatter.Reset()
	s.scatterKeys(layout, req)

	// A read that may turn a failure into misses needs the merge even for one server.
	if lenient := cmd.Merge == command.MergeArray && s.config.PartialReads && !layout.Malformed; len(scatter.Groups) == 1 && !lenient {
		s.forward(cmd, scatter.Groups[0].Place, req, scatter.Groups[0].Keys > 1)
		return
	}
	f := footprintOf(cmd)
	for i := range scatter.Groups {
		f.add(scatter.Groups[i].Place, scatter.Groups[i].Keys > 1)
	}
	if !s.mayRoute(f) {
		return
	}

	parent := s.client.Split((*splitMerger)(s.protocol))
	for i := range scatter.Groups {
		g := &scatter.Groups[i]
		fragment := s.begin(parent.Fragment(s.dest(cmd, g.Place)))
		s.writeGroup(layout, req, g, fragment.Append)
	}
	notes := parent.NewNotes(recipeBytes(cmd.Merge, len(scatter.Groups), len(scatter.KeyGroups)))
	s.appendSplitRecipe(notes[:0], cmd.Merge, func(group int) int { return group })
	parent.Seal()
}

// writeGroup writes the command for one group of s.scatter.
func (s *session) writeGroup(l command.Layout, req *resp.Request, g *proxy.Group, write func([]byte)) {
	write(resp.AppendArray(s.line[:0], l.First+g.Keys*l.Step+req.Len()-l.End))
	write(req.Encoded(0, 1))
	if l.Counted {
		var digits [resp.MaxLineBytes]byte
		write(resp.AppendBulk(s.line[:0], strconv.AppendInt(digits[:0], int64(g.Keys), 10)))
	}
	for key := range s.scatter.KeysOf(g) {
		write(req.Encoded(l.First+key*l.Step, l.First+(key+1)*l.Step))
	}
	if l.End < req.Len() {
		write(req.Encoded(l.End, req.Len()))
	}
}

// broadcast sends a command to every shard. One that changes what a server holds
// goes to every master, which also counts those that have copies or no keys.
func (s *session) broadcast(cmd *command.Command, req *resp.Request) {
	switch {
	case cmd.Flags&command.WhileBusy != 0:
		s.askBusyServers(cmd, req)
	case !s.config.FailsOver() || s.client.AwaitReplies():
		s.sendToAll(cmd, cmd.Merge, proxy.Dest{}, req.Bytes())
	}
}

// mayAskShards reports whether a command about whole servers can be sent now. If
// not, it is postponed. A server with several names gets it on the backend of just
// one, so it runs alone, or it could swap places with a command on another.
func (s *session) mayAskShards() bool {
	if s.config.FailsOver() || len(s.pool.Table().Masters) == len(s.config.Servers) {
		return true
	}
	if !s.client.AwaitReplies() {
		return false
	}
	s.client.HoldNext()
	return true
}

func (s *session) sendToAll(cmd *command.Command, rule command.Merge, to proxy.Dest, request []byte) {
	if !s.mayAskShards() {
		return
	}
	table := s.pool.Table()
	servers := table.Masters
	if cmd.Flags&command.ReadOnly != 0 {
		servers = table.Shards
	}
	if cmd.Flags&command.WhileBusy != 0 {
		servers = withEjected(table, servers)
	}
	if len(servers) == 0 {
		s.client.Send(proxy.Dest{Place: s.client.At(proxy.NoServer)})
		return
	}
	s.pending.writes = true // so that no later read goes to a replica
	parent := s.client.Split((*splitMerger)(s.protocol))
	notes := appendNotes(parent.NewNotes(recipeBytes(rule, len(servers), 0))[:0], int(rule), len(servers))
	for i, server := range servers {
		to.Place = s.client.At(server)
		parent.Fragment(to).Append(request)
		notes = appendNotes(notes, i, 0)
	}
	parent.Seal()
}

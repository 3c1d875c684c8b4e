package redis

import (
	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// scatterKeys sorts the keys of a Split command into s.scatter, for the caller to Reset.
func (s *session) scatterKeys(cmd *command.Command, req *resp.Request) {
	step := cmd.KeyStep
	s.scatter.Begin(req.Len() / step)
	if (req.Len()-1)%step != 0 {
		// No part may run of a command that the server rejects, so it gets the whole.
		s.scatter.Add(s.client, req.Arg(1))
		return
	}
	for i := 1; i < req.Len(); i += step {
		s.scatter.Add(s.client, req.Arg(i))
	}
}

// split sends one command for each slot, with the keys that are in it.
func (s *session) split(cmd *command.Command, req *resp.Request) {
	scatter := &s.scatter
	defer scatter.Reset()
	s.scatterKeys(cmd, req)

	// A read that may turn a failure into misses needs the merge even for one server.
	if lenient := cmd.Merge == command.MergeArray && s.config.PartialReads; len(scatter.Groups) == 1 && !lenient {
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
		s.writeGroup(cmd, req, g, fragment.Append)
	}
	notes := parent.NewNotes(recipeBytes(cmd.Merge, len(scatter.Groups), len(scatter.KeyGroups)))
	s.appendSplitRecipe(notes[:0], cmd.Merge, func(group int) int { return group })
	parent.Seal()
}

// writeGroup writes the command for one group of s.scatter.
func (s *session) writeGroup(cmd *command.Command, req *resp.Request, g *proxy.Group, write func([]byte)) {
	step := cmd.KeyStep
	write(resp.AppendArray(s.line[:0], 1+g.Keys*step))
	write(req.Encoded(0, 1))
	for key := range s.scatter.KeysOf(g) {
		write(req.Encoded(1+key*step, 1+(key+1)*step))
	}
}

// broadcast sends a command to every shard. One that changes what a server holds
// goes to every master, which also counts those that have copies or no keys.
func (s *session) broadcast(cmd *command.Command, req *resp.Request) {
	switch {
	case cmd.Merge == command.MergeKilled:
		// The script to be killed may be holding up the shared backend.
		if s.client.AwaitReplies() {
			s.killing = s.tracking == nil && !s.watching()
			s.sendToAll(cmd, cmd.Merge, proxy.Dest{Manner: proxy.Exclusive}, req.Bytes())
			s.client.HoldNext()
		}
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

package redis

import (
	"encoding/binary"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

// split sends each server one command with the keys that it owns.
func (s *session) split(cmd *command.Command, req *resp.Request) {
	// A read that may turn a failure into misses needs the merge even for one server.
	lenient := cmd.Merge == command.MergeArray && s.config.PartialReads
	scatter := &s.scatter
	defer scatter.Reset()

	step := cmd.KeyStep
	scatter.Begin(req.Len() / step)
	for i := 1; i < req.Len(); i += step {
		scatter.Add(s.client, req.Arg(i))
	}
	if len(scatter.Groups) == 1 && !lenient {
		s.forward(scatter.Groups[0].Server, req)
		return
	}

	parent := s.client.Split(s.merger(cmd.Merge))
	for i := range scatter.Groups {
		g := &scatter.Groups[i]
		g.Fragment = parent.Fragment(g.Server, 0)
		g.Fragment.Append(resp.AppendArray(s.line[:0], 1+g.Keys*step))
		g.Fragment.Append(req.Encoded(0, 1))
	}
	for key, group := range scatter.KeyGroups {
		first := 1 + key*step
		scatter.Groups[group].Fragment.Append(req.Encoded(first, first+step))
	}
	if cmd.Merge == command.MergeArray {
		noteKeyGroups(parent, scatter)
	}
	parent.Seal()
}

// noteBytes is the size of one number in the notes of an array merge. They are
// the number of keys in each fragment, then each key's fragment.
const noteBytes = 4

func noteKeyGroups(parent *proxy.Request, scatter *proxy.Scatter) {
	notes := parent.NewNotes(noteBytes * (len(scatter.Groups) + len(scatter.KeyGroups)))[:0]
	for _, g := range scatter.Groups {
		notes = binary.LittleEndian.AppendUint32(notes, uint32(g.Keys))
	}
	for _, group := range scatter.KeyGroups {
		notes = binary.LittleEndian.AppendUint32(notes, group)
	}
}

func nextNote(notes []byte) (note int, rest []byte) {
	return int(binary.LittleEndian.Uint32(notes)), notes[noteBytes:]
}

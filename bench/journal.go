package main

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"nuthatch/internal/testbed"
)

const journalPath = "bin/bench.json"

// A journal holds the rows that a run with -write has finished, so that
// an interruption loses only the row that was being measured.
type journal struct {
	Preface string
	// Subject tells apart runs whose figures must not share a table.
	Subject string
	Rows    map[string]savedRow
}

type savedRow struct {
	Lines     map[string]savedLine
	Disturbed bool
}

type savedLine struct {
	Samples        []sample
	Lacking, Error string
}

func openJournal(t testbed.T, o options, preface string) *journal {
	binary, err := os.ReadFile(o.nuthatch)
	testbed.Check(t, err)
	subject := fmt.Sprintf("binary %.8x, engines %v, predixy %q, CPUs %v", sha256.Sum256(binary), o.engines, o.predixy, o.cpus)
	j := &journal{Preface: preface, Subject: subject, Rows: map[string]savedRow{}}
	if !o.resume {
		testbed.Check(t, os.MkdirAll(filepath.Dir(journalPath), 0o750))
		return j
	}
	data, err := os.ReadFile(journalPath)
	if err == nil {
		err = json.Unmarshal(data, j)
	}
	if err != nil {
		t.Fatalf("-resume needs the %s of an earlier run: %v", journalPath, err)
	}
	if j.Preface != preface || j.Subject != subject {
		t.Fatalf("-resume cannot join two different runs. The last was:\n%s\n%s\nThis one is:\n%s\n%s", j.Preface, j.Subject, preface, subject)
	}
	return j
}

// restore reports whether the row was saved with no failure, and if so fills in out.
func (j *journal) restore(out *outcome) bool {
	saved := j.Rows[out.name]
	for _, l := range out.lines {
		if s := saved.Lines[l.name]; s.Lacking == "" && (s.Error != "" || s.Samples == nil) {
			return false
		}
	}
	saved.fill(out)
	return true
}

func (r savedRow) fill(out *outcome) {
	out.disturbed = r.Disturbed
	for _, l := range out.lines {
		s := r.Lines[l.name]
		if l.samples, l.lacking = s.Samples, s.Lacking; s.Error != "" {
			l.err = errors.New(s.Error)
		}
	}
}

// add saves a row and rewrites the documents, where rows that are still to come show as not measured.
func (j *journal) add(o options, out outcome) error {
	saved := savedRow{Lines: map[string]savedLine{}, Disturbed: out.disturbed}
	for _, l := range out.lines {
		s := savedLine{Samples: l.samples, Lacking: l.lacking}
		if l.err != nil {
			s.Error = l.err.Error()
		}
		saved.Lines[l.name] = s
	}
	j.Rows[out.name] = saved
	data, err := json.Marshal(j)
	if err != nil {
		return err
	}
	var all []outcome
	for _, r := range speedRows {
		next := newOutcome(o, r)
		j.Rows[r.name].fill(&next)
		all = append(all, next)
	}
	return errors.Join(writeFile(journalPath, string(data)), publishSpeed(j.Preface, all))
}

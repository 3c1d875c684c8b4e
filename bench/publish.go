package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

// Paths are relative to the root of the checkout.
const (
	manualPath = "docs/benchmarks.md"
	chartPath  = "docs/benchmark.svg"
	readmePath = "README.md"
)

// A block is the generated text between two marker comments in a document.
type block struct{ path, name string }

var (
	speedBlock    = block{manualPath, "speed"}
	limitsBlock   = block{manualPath, "limits"}
	failoverBlock = block{manualPath, "failover"}
	headlineBlock = block{readmePath, "headline"}
)

// replaced returns the whole document with text in the block.
func (b block) replaced(text string) (string, error) {
	data, err := os.ReadFile(b.path)
	if err != nil {
		return "", fmt.Errorf("-write runs from the root of the checkout: %w", err)
	}
	begin, end := "<!-- bench:"+b.name+":begin -->", "<!-- bench:"+b.name+":end -->"
	document := string(data)
	before, rest, _ := strings.Cut(document, begin)
	_, after, found := strings.Cut(rest, end)
	if !found || strings.Count(document, begin) != 1 || strings.Count(document, end) != 1 {
		return "", fmt.Errorf("%s needs one %s followed by one %s", b.path, begin, end)
	}
	return before + begin + "\n\n" + strings.TrimSpace(text) + "\n\n" + end + after, nil
}

func (b block) write(text string) error {
	document, err := b.replaced(text)
	if err != nil {
		return err
	}
	return writeFile(b.path, document)
}

// writeFile replaces the file in one step, so that an interrupted run leaves it whole.
func writeFile(path, text string) error {
	if err := os.WriteFile(path+".new", []byte(text), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// checkMarkers finds out before a long run whether its results can be written.
func checkMarkers(blocks []block) error {
	var errs []error
	for _, b := range blocks {
		_, err := b.replaced("")
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

// publishSpeed takes every row, measured or not.
func publishSpeed(preface string, outcomes []outcome) error {
	headline := slices.DeleteFunc(slices.Clone(outcomes), func(out outcome) bool {
		return out.name != unpipelinedRow && out.name != pipelinedRow
	})
	return errors.Join(
		speedBlock.write(preface+"\n\n"+speedMarkdown(outcomes)),
		headlineBlock.write(headlineMarkdown(headline)),
		writeFile(chartPath, chart(headline...)),
	)
}

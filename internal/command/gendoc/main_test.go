package main

import (
	"os"
	"testing"
)

func TestTheDocumentIsCurrent(t *testing.T) {
	old, err := os.ReadFile("../../../docs/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	if text, err := render(string(old)); err != nil || text != string(old) {
		t.Errorf("docs/commands.md is out of date (error: %v); run go generate ./internal/command", err)
	}
}

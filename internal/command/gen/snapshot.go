package main

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"nuthatch/internal/command/internal/oracle"
)

// The go-redis release in go.mod ships the COMMAND reply of a recent Redis with
// its bundled modules, as a Go literal that it does not export.
const (
	snapshotModule = "github.com/redis/go-redis/v9"
	snapshotFile   = "command_info_snapshot.go"
)

var snapshotVersion = regexp.MustCompile(`redis_version ([0-9.]+)`)

// readSnapshot returns the version of the Redis that go-redis recorded, and its
// commands, each subcommand as a row of its own.
func readSnapshot() (version string, rows []oracle.Command, err error) {
	dir, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", snapshotModule).Output()
	if err != nil {
		return "", nil, fmt.Errorf("finding %s: %w", snapshotModule, err)
	}
	path := filepath.Join(strings.TrimSpace(string(dir)), snapshotFile)
	file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
	if err != nil {
		return "", nil, fmt.Errorf("%w (go mod download fetches it)", err)
	}
	ast.Inspect(file, func(node ast.Node) bool {
		if fields := fieldsOf(node); fields["Arity"] != nil {
			rows = append(rows, fields.command())
		}
		return true
	})
	if len(file.Comments) > 0 && len(rows) > 0 {
		if match := snapshotVersion.FindStringSubmatch(file.Comments[0].Text()); match != nil {
			return match[1], rows, nil
		}
	}
	return "", nil, errors.New(path + " is not in the form that gen knows")
}

// A literal holds the fields of a struct literal. One that is left out reads as zero.
type literal map[string]ast.Expr

func elementsOf(node ast.Node) []ast.Expr {
	if composite, ok := node.(*ast.CompositeLit); ok {
		return composite.Elts
	}
	return nil
}

func fieldsOf(node ast.Node) literal {
	fields := literal{}
	for _, element := range elementsOf(node) {
		if pair, ok := element.(*ast.KeyValueExpr); ok {
			fields[types.ExprString(pair.Key)] = pair.Value
		}
	}
	return fields
}

func textOf(value ast.Expr) string {
	if value == nil {
		return ""
	}
	return strings.Trim(types.ExprString(value), `"`)
}

func (l literal) number(field string) int {
	n, _ := strconv.Atoi(textOf(l[field]))
	return n
}

func (l literal) words(field string) (words []string) {
	for _, element := range elementsOf(l[field]) {
		words = append(words, textOf(element))
	}
	return words
}

func (l literal) command() oracle.Command {
	c := oracle.Command{Name: textOf(l["Name"]), Arity: l.number("Arity"), Flags: l.words("Flags")}
	for _, element := range elementsOf(l["KeySpecs"]) {
		spec := fieldsOf(element)
		c.KeySpecs = append(c.KeySpecs, oracle.KeySpec{
			Flags: spec.words("Flags"),
			Begin: oracle.Step{Type: textOf(spec["BeginSearch"]), Numbers: map[string]int{"index": spec.number("Index")}},
			Find: oracle.Step{Type: textOf(spec["FindKeys"]), Numbers: map[string]int{
				"lastkey": spec.number("LastKey"), "keystep": spec.number("KeyStep"), "limit": spec.number("Limit"),
				"keynumidx": spec.number("KeyNumIdx"), "firstkey": spec.number("FirstKey"),
			}},
		})
	}
	return c
}

package config

import (
	"strings"

	"go.yaml.in/yaml/v3"
)

// settings holds a pool's values by key, those merged in with << included.
type settings map[string]*yaml.Node

// settings reads a mapping once, however often it is merged, so that merges of
// merges take linear time.
func (l *loader) settings(mapping *yaml.Node) settings {
	if known, seen := l.merged[mapping]; seen {
		if known == nil {
			l.errorf(mapping, "this mapping is merged into itself; remove the << that refers to it")
		}
		return known
	}
	l.merged[mapping] = nil
	given := settings{}
	lines := map[string]int{}
	var merges []*yaml.Node
	for name, node := range entries(mapping) {
		switch text := target(name).Value; {
		case text == "<<":
			merges = append(merges, node)
		case findKey(text) == nil:
			if !l.refuseForkKey(name) {
				l.unknownKey(mapping, name, node, keyNames())
			}
		case lines[text] != 0:
			l.errorf(name, "%s is already given on line %d; keep one of the two", text, lines[text])
		default:
			given[text], lines[text] = node, name.Line
		}
	}
	for _, node := range merges {
		l.merge(given, node)
	}
	l.merged[mapping] = given
	return given
}

// merge adds the keys that into lacks, so a mapping's own keys win, and then
// those of the earliest source.
func (l *loader) merge(into settings, node *yaml.Node) {
	sources := []*yaml.Node{node}
	if list := target(node); list.Kind == yaml.SequenceNode {
		sources = list.Content
	}
	for _, source := range sources {
		if l.charge(source); l.exhausted() {
			return
		}
		if target(source).Kind != yaml.MappingNode {
			l.errorf(source, `<< has %s; want an alias of a mapping, as in "<<: *defaults"`, kindName(target(source)))
			continue
		}
		for name, value := range l.settings(target(source)) {
			if into[name] == nil {
				into[name] = value
			}
		}
	}
}

func (l *loader) unknownKey(mapping, name, node *yaml.Node, known []string) {
	text := target(name).Value
	if mapping.Style&yaml.FlowStyle != 0 && kindName(node) == "no value" {
		// This may be the tail of a password that has a comma in it.
		l.errorf(name, "found a key with no value; want key: value, and quotes around a value that holds a comma")
		return
	}
	hint := suggest(text, known)
	if hint == "" {
		hint = "; want one of " + strings.Join(known, ", ")
	}
	l.errorf(name, "unknown key %s%s", l.value("", name), hint)
}

// isTemplate reports whether a top-level entry only holds values for pools to
// share. Anything with a listen key of its own is a pool, whatever it is called.
func (l *loader) isTemplate(name string, body *yaml.Node) bool {
	if !l.aliased[body] && !strings.HasPrefix(name, "x-") && !strings.HasPrefix(name, ".") {
		return false
	}
	return !hasKey(target(body), "listen")
}

// survey notes which nodes are aliased and which are secret. It does not follow
// aliases, so it visits each node once.
func (l *loader) survey(node *yaml.Node) {
	switch node.Kind {
	case yaml.AliasNode:
		l.aliased[node.Alias] = true
	case yaml.MappingNode:
		for name, value := range entries(node) {
			if isSecretKey(target(name).Value) {
				l.secret[target(value)] = true
				for _, item := range value.Content {
					l.secret[target(item)] = true
				}
			}
		}
	}
	for _, child := range node.Content {
		l.survey(child)
	}
}

// Aliases let a small file describe a huge configuration. Every value that is
// read counts its text and an overhead, and loading stops at the bound.
const (
	maxExpandedBytes   = 16 << 20
	valueOverheadBytes = 64
)

func (l *loader) charge(node *yaml.Node) {
	if l.exhausted() {
		return
	}
	l.readBytes += len(target(node).Value) + valueOverheadBytes
	if l.exhausted() {
		l.errorf(node, "the configuration exceeds %s with its aliases expanded; use fewer pools or servers",
			FormatSize(maxExpandedBytes))
	}
}

func (l *loader) exhausted() bool { return l.readBytes > maxExpandedBytes }

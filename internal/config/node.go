package config

import (
	"iter"

	"go.yaml.in/yaml/v3"
)

// entries yields the keys and values of a mapping in file order.
func entries(mapping *yaml.Node) iter.Seq2[*yaml.Node, *yaml.Node] {
	return func(yield func(name, value *yaml.Node) bool) {
		for i := 0; i+1 < len(mapping.Content); i += 2 {
			if !yield(mapping.Content[i], mapping.Content[i+1]) {
				return
			}
		}
	}
}

// hasKey reports whether node is a mapping that has the key itself, not by a merge.
func hasKey(node *yaml.Node, key string) bool {
	if node.Kind == yaml.MappingNode {
		for name := range entries(node) {
			if target(name).Value == key {
				return true
			}
		}
	}
	return false
}

// target returns what an alias stands for, and any other node as it is.
func target(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// kindName describes a node without showing its text.
func kindName(node *yaml.Node) string {
	switch {
	case node.Kind == yaml.MappingNode:
		return "a mapping"
	case node.Kind == yaml.SequenceNode && len(node.Content) == 0:
		return "an empty list"
	case node.Kind == yaml.SequenceNode:
		return "a list"
	case node.Value == "":
		return "no value"
	}
	return "plain text"
}

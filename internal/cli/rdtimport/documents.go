package rdtimport

import (
	"bytes"
	"errors"
	"io"
	"iter"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// These limits hold with every alias written out.
const maxNodes, maxDepth, maxExpandedBytes = 100_000, 64, 4 * MaxBytes

var errTooLarge = errors.New("the YAML is too large with its aliases written out; " +
	"the limits are 100,000 values, 64 levels and 4 MiB, so give the RDT configuration alone")

// reader parses YAML. All that it parses counts towards the same limits.
type reader struct{ nodes, bytes int }

// documents returns the top of each document, free of aliases and merge keys.
func (r *reader) documents(text []byte) ([]*yaml.Node, error) {
	var tops []*yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	for {
		var document yaml.Node
		err := decoder.Decode(&document)
		if errors.Is(err, io.EOF) {
			return tops, nil
		}
		if err != nil {
			return nil, syntaxError(text, err)
		}
		top, err := r.expand(document.Content[0], 0)
		if err != nil {
			return nil, err
		}
		tops = append(tops, top)
	}
}

// expand returns a copy that needs no anchor, so that any part of it can be decoded alone.
func (r *reader) expand(node *yaml.Node, depth int) (*yaml.Node, error) {
	if node.Alias != nil {
		node = node.Alias
	}
	r.nodes++
	r.bytes += len(node.Value)
	if r.nodes > maxNodes || r.bytes > maxExpandedBytes || depth > maxDepth {
		return nil, errTooLarge
	}
	expanded := &yaml.Node{Kind: node.Kind, Style: node.Style &^ yaml.FlowStyle, Tag: node.Tag, Value: node.Value, Line: node.Line}
	for _, child := range node.Content {
		child, err := r.expand(child, depth+1)
		if err != nil {
			return nil, err
		}
		expanded.Content = append(expanded.Content, child)
	}
	if expanded.Kind == yaml.MappingNode {
		merge(expanded)
	}
	return expanded, nil
}

// merge replaces each "<<" by the entries that it names. The mapping's own entries win.
func merge(mapping *yaml.Node) {
	var content, sources []*yaml.Node
	present := map[string]bool{}
	for key, value := range entries(mapping) {
		switch {
		case key.Tag == "!!merge" && value.Kind == yaml.SequenceNode:
			sources = append(sources, value.Content...)
		case key.Tag == "!!merge" && value.Kind == yaml.MappingNode:
			sources = append(sources, value)
		default:
			content = append(content, key, value)
			present[key.Value] = true
		}
	}
	for _, source := range sources {
		for key, value := range entries(source) {
			if !present[key.Value] {
				content = append(content, key, value)
				present[key.Value] = true
			}
		}
	}
	mapping.Content = content
}

// entries yields the keys and values of a mapping, and nothing for any other node or for nil.
func entries(node *yaml.Node) iter.Seq2[*yaml.Node, *yaml.Node] {
	return func(yield func(key, value *yaml.Node) bool) {
		if node == nil || node.Kind != yaml.MappingNode {
			return
		}
		for pair := range slices.Chunk(node.Content, 2) {
			if !yield(pair[0], pair[1]) {
				return
			}
		}
	}
}

// lookUp follows a path of keys, in any letter case as goresctrl does. It is nil where the path ends early.
func lookUp(node *yaml.Node, path ...string) *yaml.Node {
	if len(path) == 0 {
		return node
	}
	for key, value := range entries(node) {
		if strings.EqualFold(key.Value, path[0]) {
			return lookUp(value, path[1:]...)
		}
	}
	return nil
}

// remove deletes the entries of a mapping that are unwanted.
func remove(mapping *yaml.Node, unwanted func(key, value *yaml.Node) bool) {
	if mapping == nil || mapping.Kind != yaml.MappingNode {
		return
	}
	var kept []*yaml.Node
	for key, value := range entries(mapping) {
		if !unwanted(key, value) {
			kept = append(kept, key, value)
		}
	}
	mapping.Content = kept
}

func isNull(node *yaml.Node) bool { return node.Tag == "!!null" }

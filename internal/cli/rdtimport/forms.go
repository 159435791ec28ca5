package rdtimport

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// owner is the program that a configuration was written for.
type owner int

const (
	containerRuntime owner = iota // containerd or CRI-O
	nriPlugins
	resourceManager // CRI Resource Manager, the forerunner of nri-plugins
)

// block is the mapping that holds the partitions.
type block struct {
	node  *yaml.Node
	owner owner
	line  int    // in the file
	entry string // the key of the ConfigMap entry that its own lines are counted in, if any
}

// findBlock returns the one RDT configuration in the text, whatever it is wrapped in.
func findBlock(text []byte) (block, error) {
	var r reader
	tops, err := r.documents(text)
	if err != nil {
		return block{}, err
	}
	blocks, err := r.blocksInAll(tops)
	switch {
	case err != nil:
		return block{}, err
	case len(blocks) == 0:
		return block{}, errors.New("there is no RDT configuration; give YAML or JSON with the key partitions " +
			"at its top, under spec.control.rdt, config.control.rdt or rdt, or in an entry of a ConfigMap")
	case len(blocks) > 1:
		return block{}, fmt.Errorf("there are %d RDT configurations, the first two at lines %d and %d; import one at a time",
			len(blocks), blocks[0].line, blocks[1].line)
	}
	return blocks[0], nil
}

func (r *reader) blocksInAll(objects []*yaml.Node) ([]block, error) {
	var blocks []block
	for _, object := range objects {
		found, err := r.blocksIn(object)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, found...)
	}
	return blocks, nil
}

func (r *reader) blocksIn(object *yaml.Node) ([]block, error) {
	if items := lookUp(object, "items"); items != nil {
		return r.blocksInAll(items.Content)
	}
	places := []struct {
		path  []string
		owner owner
	}{
		{[]string{"spec", "control", "rdt"}, nriPlugins},
		{[]string{"config", "control", "rdt"}, nriPlugins},
		{[]string{"control", "rdt"}, nriPlugins},
		{[]string{"rdt"}, resourceManager},
		{nil, containerRuntime},
	}
	for _, place := range places {
		node := lookUp(object, place.path...)
		if hasAny(node, "partitions", "options") {
			return []block{{node: node, owner: ownerOf(node, place.owner), line: node.Line}}, nil
		}
	}
	return r.blocksInConfigMap(lookUp(object, "data"))
}

// blocksInConfigMap passes over the entries that are files of other kinds.
func (r *reader) blocksInConfigMap(data *yaml.Node) ([]block, error) {
	var blocks []block
	for key, value := range entries(data) {
		if key.Value != "rdt" && !mentionsPartitions(value.Value) {
			continue
		}
		tops, err := r.documents([]byte(value.Value))
		if err != nil {
			return nil, inEntry(key.Value, err)
		}
		found, err := r.blocksInAll(tops)
		if err != nil {
			return nil, err
		}
		for _, b := range found {
			b.line, b.entry = key.Line, key.Value
			if key.Value == "rdt" {
				b.owner = ownerOf(b.node, resourceManager)
			}
			blocks = append(blocks, b)
		}
	}
	return blocks, nil
}

func mentionsPartitions(text string) bool {
	return strings.Contains(text, "partitions:") || strings.Contains(text, `"partitions"`)
}

// ownerOf goes by the keys that only one program knows.
func ownerOf(node *yaml.Node, otherwise owner) owner {
	switch {
	case hasAny(node, keysOf[pluginKeys]()...):
		return nriPlugins
	case hasAny(lookUp(node, "options"), keysOf[managerOptions]()...):
		return resourceManager
	}
	return otherwise
}

func hasAny(node *yaml.Node, keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool { return lookUp(node, key) != nil })
}

// inEntry says where the lines that an error names are counted from.
func inEntry(key string, err error) error {
	if key == "" {
		return err
	}
	return fmt.Errorf("in the ConfigMap's entry %s: %w", quoted(key), err)
}

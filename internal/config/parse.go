package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// parse returns the file's settings, with text as it was typed. It refuses what viper would pass over
// in silence: an unknown key without a value, a key repeated in another letter case, and a second document.
func parse(text []byte) (settings map[string]any, err error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	var document yaml.Node
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, diagnose(text, err)
	}
	if err := checkEnd(decoder, text); err != nil {
		return nil, err
	}
	if document.Content[0].Tag == "!!null" {
		return nil, nil
	}
	if err := readMapping[Config](document.Content[0]); err != nil {
		return nil, cmp.Or(pasteFault(text), err)
	}
	err = document.Decode(&settings)
	return settings, err
}

// checkEnd allows a closing '---', but no document after it.
func checkEnd(decoder *yaml.Decoder, text []byte) error {
	var next yaml.Node
	err := decoder.Decode(&next)
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case err != nil:
		return diagnose(text, err)
	case next.Content[0].Tag == "!!null":
		return nil
	}
	return fmt.Errorf("line %d: a second YAML document; remove the '---'", next.Line)
}

// readMapping checks a mapping against the fields of T, and marks the values that are text.
func readMapping[T any](node *yaml.Node) error {
	if node.Kind != yaml.MappingNode {
		return fmt.Errorf("line %d: expected lines of the form 'key: value'", node.Line)
	}
	var seen []string
	for pair := range slices.Chunk(node.Content, 2) {
		key, line := strings.ToLower(pair[0].Value), pair[0].Line
		kind := typeOf[T](key)
		switch {
		case kind == nil:
			return fmt.Errorf("line %d: unknown key %.64q; %s", line, pair[0].Value, adviseOn(key, keysOf[T]()))
		case slices.Contains(seen, key):
			return fmt.Errorf("line %d: %s is set twice; remove one", line, key)
		}
		if err := readValue(key, line, kind, resolved(pair[1])); err != nil {
			return err
		}
		seen = append(seen, key)
	}
	return nil
}

func readValue(key string, line int, kind reflect.Type, value *yaml.Node) error {
	switch {
	case kind == reflect.TypeFor[[]Rule]():
		return readRules(line, value)
	case kind == reflect.TypeFor[Patterns]():
		return readPatterns(key, line, value)
	case value.Tag == "!!null":
		return fmt.Errorf("line %d: %s has no value; give one, or remove the line", line, key)
	case value.Kind != yaml.ScalarNode:
		return fmt.Errorf("line %d: %s takes one value; remove the others, and any brackets", line, key)
	case kind.Kind() == reflect.String && value.Tag != "!!bool": // "socket: false" is no file name
		value.Tag = "!!str"
	}
	return nil
}

func readRules(line int, list *yaml.Node) error {
	if list.Tag != "!!null" && list.Kind != yaml.SequenceNode {
		return fmt.Errorf("line %d: rules must be a list; start each rule with '- '", line)
	}
	for _, rule := range list.Content {
		if err := readMapping[Rule](rule); err != nil {
			return err
		}
	}
	return nil
}

func readPatterns(key string, line int, value *yaml.Node) error {
	if key == "labels" && value.Kind == yaml.MappingNode {
		selectorTerms(value)
	}
	patterns, listed := []*yaml.Node{value}, value.Kind == yaml.SequenceNode
	if listed {
		patterns = value.Content
	}
	if len(patterns) == 0 {
		return fmt.Errorf("line %d: %s has an empty list; give a pattern, or remove the line", line, key)
	}
	for _, pattern := range patterns {
		pattern = resolved(pattern)
		odd := oddCharacter(pattern.Line, pattern.Value)
		switch {
		case !strings.HasPrefix(pattern.Tag, "!!"):
			return needsQuotes(pattern.Line, key, strings.TrimSpace(pattern.Tag+" "+pattern.Value))
		case pattern.Kind != yaml.ScalarNode:
			return fmt.Errorf("line %d: %s takes a pattern or a list such as [a, b]; put a pattern with brackets or a colon in quotes", line, key)
		case pattern.Tag == "!!null", listed && pattern.Value == "":
			return fmt.Errorf("line %d: %s has no value; give a pattern, in quotes if it starts with a sign, or remove the line", line, key)
		case pattern.Style == 0 && odd != nil: // in quotes it may be meant
			return odd
		}
		pattern.Tag = "!!str"
	}
	return nil
}

// selectorTerms turns labels as a manifest has them into a list of key=value. Viper would change the keys' case.
func selectorTerms(labels *yaml.Node) {
	var terms []*yaml.Node
	for pair := range slices.Chunk(labels.Content, 2) {
		term := *resolved(pair[1])
		term.Value = pair[0].Value + "=" + term.Value
		terms = append(terms, &term)
	}
	labels.Kind, labels.Tag, labels.Content = yaml.SequenceNode, "!!seq", terms
}

func resolved(node *yaml.Node) *yaml.Node { return cmp.Or(node.Alias, node) }

// typeOf is the type of the setting with that key, or nil.
func typeOf[T any](key string) reflect.Type {
	for field := range reflect.TypeFor[T]().Fields() {
		if field.IsExported() && field.Tag.Get("mapstructure") == key {
			return field.Type
		}
	}
	return nil
}

package rdtimport

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/intel/goresctrl/pkg/rdt"
	"go.yaml.in/yaml/v3"
)

// checkShape finds what keeps a node from being decoded into that type. The decoder's own errors give no line.
func checkShape(node *yaml.Node, into reflect.Type, name string) error {
	if isNull(node) {
		return nil
	}
	if node.Kind != yaml.MappingNode {
		into = shortForm(into)
	}
	switch into.Kind() {
	case reflect.Bool:
		if node.Decode(new(bool)) != nil || node.Style != 0 {
			return fmt.Errorf("line %d: %s takes true or false, without quotes", node.Line, name)
		}
	case reflect.String:
		return checkText(node, name)
	case reflect.Slice:
		return checkList(node, name)
	default:
		return checkMapping(node, into, name)
	}
	return nil
}

// shortForm is the type that may stand in place of a mapping, or else the same type.
func shortForm(long reflect.Type) reflect.Type {
	switch long {
	case reflect.TypeFor[rdt.CatConfig](), reflect.TypeFor[rdt.CacheIdCatConfig]():
		return reflect.TypeFor[rdt.CacheProportion]()
	case reflect.TypeFor[rdt.MbaConfig]():
		return reflect.TypeFor[rdt.CacheIdMbaConfig]()
	}
	return long
}

func checkText(node *yaml.Node, name string) error {
	switch {
	case node.Kind != yaml.ScalarNode:
		return fmt.Errorf(`line %d: %s takes one value, such as "50%%"; remove any brackets`, node.Line, name)
	case node.Tag != "!!str":
		return fmt.Errorf(`line %d: %s is %.64s, which YAML does not read as text; put it in quotes, with its unit if it has one, as in "0xf0" or "50%%"`,
			node.Line, name, node.Value)
	}
	return nil
}

func checkList(node *yaml.Node, name string) error {
	if node.Kind != yaml.SequenceNode {
		return fmt.Errorf(`line %d: %s takes a list, such as ["50%%"] or ["50%%", "1000MBps"]`, node.Line, name)
	}
	for _, item := range node.Content {
		if err := checkText(item, name); err != nil {
			return err
		}
	}
	return nil
}

func checkMapping(node *yaml.Node, into reflect.Type, name string) error {
	if node.Kind != yaml.MappingNode {
		return fmt.Errorf("line %d: %s takes indented lines of the form 'key: value'", node.Line, name)
	}
	seen := map[string]bool{}
	for key, value := range entries(node) {
		if key.Kind != yaml.ScalarNode || isNull(key) {
			return fmt.Errorf("line %d: %s has a key that is no name; put the name in quotes", key.Line, name)
		}
		identity, valueType, known := member(into, key.Value)
		if !known {
			return fmt.Errorf("line %d: unknown key %s in %s; check its spelling and indentation, since the keys there are %s",
				key.Line, quoted(key.Value), name, strings.Join(keysIn(into), ", "))
		}
		if seen[identity] {
			return fmt.Errorf("line %d: %s is in %s twice; remove one", key.Line, quoted(key.Value), name)
		}
		seen[identity] = true
		if err := checkShape(value, valueType, quoted(key.Value)); err != nil {
			return err
		}
	}
	return nil
}

// member is what a key stands for in a map or a struct. Two keys of one identity are the same key.
func member(container reflect.Type, key string) (identity string, valueType reflect.Type, known bool) {
	if container.Kind() == reflect.Map {
		return key, container.Elem(), true
	}
	field, known := fieldFor(container, key)
	return field.Name, field.Type, known
}

func fieldFor(structure reflect.Type, key string) (reflect.StructField, bool) {
	index := slices.IndexFunc(keysIn(structure), func(known string) bool { return strings.EqualFold(known, key) })
	if index < 0 {
		return reflect.StructField{}, false
	}
	return structure.Field(index), true
}

func keysOf[T any]() []string { return keysIn(reflect.TypeFor[T]()) }

// keysIn has a key for each field, in the same order.
func keysIn(structure reflect.Type) []string {
	var keys []string
	for field := range structure.Fields() {
		keys = append(keys, cmp.Or(field.Tag.Get("json"), strings.ToLower(field.Name)))
	}
	return keys
}

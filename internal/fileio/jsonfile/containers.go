package jsonfile

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// maxDepth keeps a file of nothing but brackets from using up the stack.
const maxDepth = 64

// sequence reads the items between two brackets.
func (d *decoder) sequence(open, end byte, what string, item func(index int) error) error {
	if token := d.token(); len(token) != 1 || token[0] != open {
		return d.unexpected(token, what)
	}
	if len(d.path) > maxDepth {
		return d.fail("brackets nest more than %d deep; remove the extra ones", maxDepth)
	}
	if d.peek() == end {
		d.at++
		return nil
	}
	for index := 0; ; index++ {
		if err := item(index); err != nil {
			return err
		}
		switch token := d.token(); {
		case len(token) == 1 && token[0] == end:
			return nil
		case len(token) != 1 || token[0] != ',':
			return d.unexpected(token, "a comma or "+string(end))
		case d.peek() == end:
			return d.fail("a comma stands before %c; remove it", end)
		}
	}
}

func (d *decoder) list(element func(index int) error) error {
	return d.sequence('[', ']', "a list in [ ]", func(index int) error {
		d.peek()
		d.path = append(d.path, step{index: index, start: d.at})
		err := element(index)
		d.path = d.path[:len(d.path)-1]
		return err
	})
}

// object calls find with each key, and decodes into what that returns.
func (d *decoder) object(find func(name string) (reflect.Value, error)) error {
	return d.sequence('{', '}', "an object in { }", func(int) error {
		name, err := d.quoted()
		if err != nil {
			return err
		}
		target, err := find(name)
		if err != nil {
			return err
		}
		if token := d.token(); string(token) != ":" {
			return d.unexpected(token, "a colon after the key")
		}
		if ahead := d.scanner; string(ahead.token()) == "null" {
			d.scanner = ahead
			return nil
		}
		d.path = append(d.path, step{key: name, index: -1})
		err = d.value(target)
		d.path = d.path[:len(d.path)-1]
		return err
	})
}

func (d *decoder) structure(v reflect.Value) error {
	keys := d.keysOf(v.Type())
	seen := make([]bool, len(keys))
	return d.object(func(name string) (reflect.Value, error) {
		k := slices.IndexFunc(keys, func(k key) bool { return strings.EqualFold(k.name, name) })
		if k < 0 {
			var known []string
			for _, k := range keys {
				known = append(known, k.name)
			}
			return v, d.fail("unknown key %.40q; use one of %s", name, strings.Join(known, ", "))
		}
		if seen[k] {
			return v, d.repeated(name)
		}
		seen[k] = true
		return v.FieldByIndex(keys[k].index), nil
	})
}

func (d *decoder) keysOf(structure reflect.Type) []key {
	keys, known := d.keys[structure]
	if !known {
		for _, field := range reflect.VisibleFields(structure) {
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if field.IsExported() && name != "-" && (name != "" || !field.Anonymous) {
				keys = append(keys, key{cmp.Or(name, field.Name), field.Index})
			}
		}
		d.keys[structure] = keys
	}
	return keys
}

func (d *decoder) mapping(v reflect.Value) error {
	entries := map[string]reflect.Value{}
	err := d.object(func(name string) (reflect.Value, error) {
		if _, seen := entries[name]; seen {
			return v, d.repeated(name)
		}
		entries[name] = reflect.New(v.Type().Elem()).Elem()
		return entries[name], nil
	})
	v.Set(reflect.MakeMapWithSize(v.Type(), len(entries)))
	for name, entry := range entries {
		v.SetMapIndex(reflect.ValueOf(name).Convert(v.Type().Key()), entry)
	}
	return err
}

func (d *decoder) repeated(name string) error {
	return d.fail("the key %.40q is repeated; keep one", name)
}

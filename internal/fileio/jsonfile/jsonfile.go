// Package jsonfile decodes JSON that people write, strictly, with errors that name the line,
// the key and the remedy.
//
// It walks the text itself because encoding/json turns null into 0, lets a repeated key win,
// gives no place for an unknown key, and cannot say whose curve holds a NaN.
package jsonfile

import (
	"encoding"
	"encoding/json"
	"errors"
	"math"
	"reflect"
	"strconv"
	"strings"
)

// Decode fills the value that into points to from UTF-8 text, as package textfile returns it.
//
// It takes structs with json tags, maps with string keys, slices, pointers, strings, booleans,
// numbers, Array, encoding.TextUnmarshaler, and json.Unmarshaler for a single number or string.
// Keys match in any letter case, and a whole number may be written as 3.0.
// A key whose value is null counts as absent; null in a list is refused.
// An error inside an object that has a "name" gives that name.
func Decode(text []byte, into any) error {
	target := reflect.ValueOf(into)
	if target.Kind() != reflect.Pointer || target.IsNil() {
		return errors.New("jsonfile.Decode needs a pointer")
	}
	d := decoder{scanner: scanner{text: text}, keys: map[reflect.Type][]key{}}
	if d.peek(); d.at == len(text) {
		return errors.New("the file is empty; give a JSON object")
	}
	if err := d.value(target.Elem()); err != nil {
		return err
	}
	if rest := d.token(); len(rest) > 0 {
		return d.fail("%s follows the end of the JSON; remove it, and keep one value in a file", show(rest))
	}
	return nil
}

type decoder struct {
	scanner
	path    []step
	keys    map[reflect.Type][]key
	numbers []float64 // scratch, so that each list is allocated once
}

// key is a struct field.
type key struct {
	name  string
	index []int
}

func (d *decoder) value(v reflect.Value) error {
	switch target := v.Addr().Interface().(type) {
	case *Array:
		return d.array(target)
	case *[]float64:
		return d.floats(target)
	case encoding.TextUnmarshaler:
		text, err := d.quoted()
		if err != nil {
			return err
		}
		if err := target.UnmarshalText([]byte(text)); err != nil {
			return d.fail("%w", err)
		}
		return nil
	case json.Unmarshaler:
		token := d.token()
		if err := target.UnmarshalJSON(token); err != nil {
			return d.fail("found %s; %w", show(token), err)
		}
		return nil
	}
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return d.value(v.Elem())
	case reflect.Struct:
		return d.structure(v)
	case reflect.Map:
		return d.mapping(v)
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 0, 0))
		return d.list(func(i int) error {
			v.Grow(1)
			v.SetLen(i + 1)
			return d.value(v.Index(i))
		})
	}
	return d.scalar(v)
}

func (d *decoder) scalar(v reflect.Value) error {
	switch {
	case v.Kind() == reflect.String:
		text, err := d.quoted()
		v.SetString(text)
		return err
	case v.Kind() == reflect.Bool:
		token := d.token()
		if string(token) != "true" && string(token) != "false" {
			return d.unexpected(token, "true or false")
		}
		v.SetBool(token[0] == 't')
		return nil
	case v.CanFloat():
		number, err := d.number()
		v.SetFloat(number)
		return err
	case v.CanInt(), v.CanUint():
		return d.whole(v)
	}
	return d.fail("jsonfile cannot decode a %s", v.Type())
}

func (d *decoder) number() (float64, error) {
	token := d.token()
	if !isNumber(token) {
		return 0, d.unexpected(token, "a finite number")
	}
	number, err := strconv.ParseFloat(string(token), 64)
	if err != nil {
		return 0, d.unexpected(token, "a finite number")
	}
	return number, nil
}

func (d *decoder) whole(v reflect.Value) error {
	token := d.token()
	if !isNumber(token) {
		return d.unexpected(token, "a whole number")
	}
	digits := string(token)
	if strings.ContainsAny(digits, ".eE") {
		number, _ := strconv.ParseFloat(digits, 64) // an infinity fails below
		if number != math.Trunc(number) {
			return d.unexpected(token, "a whole number")
		}
		digits = strconv.FormatFloat(number, 'f', 0, 64)
	}
	if signed, err := strconv.ParseInt(digits, 10, v.Type().Bits()); err == nil && v.CanInt() {
		v.SetInt(signed)
	} else if unsigned, err := strconv.ParseUint(digits, 10, v.Type().Bits()); err == nil && v.CanUint() {
		v.SetUint(unsigned)
	} else {
		return d.fail("%s is out of range; give a number nearer to 0", show(token))
	}
	return nil
}

func (d *decoder) quoted() (string, error) {
	token := d.token()
	if len(token) == 0 || token[0] != '"' {
		return "", d.unexpected(token, "text in double quotes")
	}
	var text string
	if json.Unmarshal(token, &text) != nil {
		return "", d.fail(`%s is not valid text; close the quotes on the same line, and write a backslash as \\ and a tab as \t`, show(token))
	}
	return text, nil
}

func (d *decoder) floats(into *[]float64) error {
	d.numbers = d.numbers[:0]
	err := d.list(func(int) error { return d.appendNumber() })
	*into = append([]float64{}, d.numbers...)
	return err
}

func (d *decoder) appendNumber() error {
	number, err := d.number()
	d.numbers = append(d.numbers, number)
	return err
}

// Package jsonfile decodes JSON that people write, strictly, with errors that name the line,
// the key and the remedy.
//
// The decoding is that of encoding/json/v2, which refuses unknown and repeated keys and gives the
// offset of each fault. Until Go 1.27 it has to be imported from the module that mirrors it.
package jsonfile

import (
	"bytes"
	"errors"
	"math"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Why a value is refused. explain words them.
var (
	errWrongKind  = errors.New("wrong kind of value")
	errOutOfRange = errors.New("out of range")
)

// Decode fills the value that into points to from UTF-8 text, as package textfile returns it.
//
// Keys match whatever their letter case, underscores and hyphens. An int or int64 may be written
// as 3.0. A key whose value is null counts as absent; null in a list is refused.
// An error inside a list's object that has a "name" gives that name.
func Decode(text []byte, into any) error {
	if len(bytes.TrimSpace(text)) == 0 {
		return errors.New("the file is empty; give a JSON object")
	}
	var d decoder
	err := json.Unmarshal(text, into,
		json.MatchCaseInsensitiveNames(true),
		json.RejectUnknownMembers(true),
		json.WithUnmarshalers(json.UnmarshalFromFunc(d.value)),
		jsontext.AllowInvalidUTF8(true), // Python writes a byte that is no UTF-8 as half a surrogate pair.
	)
	if err != nil {
		return explain(err, text, d.target)
	}
	return nil
}

type decoder struct {
	target  any       // points to the value that was begun last
	numbers []float64 // scratch, so that each Array is allocated once
}

// value is called before each value. With errors.ErrUnsupported it leaves the value to the library.
func (d *decoder) value(in *jsontext.Decoder, into any) error {
	d.target = into
	if in.PeekKind() == jsontext.KindNull {
		if parent, _ := in.StackIndex(in.StackDepth()); parent != jsontext.KindBeginObject {
			return refuseNext(in)
		}
		return in.SkipValue()
	}
	switch into := into.(type) {
	case *int:
		return readWhole(in, into)
	case *int64:
		return readWhole(in, into)
	case *Array:
		return d.array(in, into)
	}
	return errors.ErrUnsupported
}

// refuseNext reads the token first, because the library puts an error at the last token that was read.
func refuseNext(in *jsontext.Decoder) error {
	if _, err := in.ReadToken(); err != nil {
		return err
	}
	return errWrongKind
}

func readDigits(in *jsontext.Decoder) (jsontext.Value, error) {
	if in.PeekKind() != jsontext.KindNumber {
		return nil, refuseNext(in)
	}
	return in.ReadValue()
}

func readWhole[T int | int64](in *jsontext.Decoder, into *T) error {
	value, err := readDigits(in)
	if err != nil {
		return err
	}
	digits := string(value)
	if bytes.ContainsAny(value, ".eE") {
		number, _ := strconv.ParseFloat(digits, 64) // An infinity fails below.
		if number != math.Trunc(number) {
			return errWrongKind
		}
		digits = strconv.FormatFloat(number, 'f', 0, 64)
	}
	whole, err := strconv.ParseInt(digits, 10, 64)
	if err != nil {
		return errOutOfRange
	}
	*into = T(whole)
	return nil
}

package jsonfile

import (
	"fmt"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

// maxDepth is far more than any table has, and keeps the place in an error short.
const maxDepth = 64

// Array is a number, or lists of numbers nested to any depth, with equal lengths at each depth.
type Array struct {
	Shape  []int     // the lengths, from the outside in; empty for a number
	Values []float64 // in the order written; nil if the key was absent
}

// shapeError is a fault of a whole list, and not of one token.
type shapeError struct{ error }

func (d *decoder) array(in *jsontext.Decoder, into *Array) error {
	d.numbers = d.numbers[:0]
	shape, err := d.firstEntry(in, 0)
	*into = Array{Shape: shape, Values: append([]float64{}, d.numbers...)}
	return err
}

// firstEntry reads a number or a list, and returns the shape that the entries after it must have.
func (d *decoder) firstEntry(in *jsontext.Decoder, depth int) ([]int, error) {
	if in.PeekKind() != jsontext.KindBeginArray {
		return nil, d.number(in)
	}
	if depth == maxDepth {
		return nil, shapeError{fmt.Errorf("brackets nest more than %d deep; remove the extra ones", maxDepth)}
	}
	var inner []int
	length, err := readList(in, func(index int) (err error) {
		if index > 0 {
			return d.laterEntry(in, inner)
		}
		inner, err = d.firstEntry(in, depth+1)
		return err
	})
	return append([]int{length}, inner...), err
}

func (d *decoder) laterEntry(in *jsontext.Decoder, shape []int) error {
	if len(shape) == 0 {
		return d.number(in)
	}
	d.target = (*[]float64)(nil)
	length, err := readList(in, func(int) error { return d.laterEntry(in, shape[1:]) })
	if err == nil && length != shape[0] {
		return shapeError{fmt.Errorf("this list has a length of %d and the first of %d; make them equally long", length, shape[0])}
	}
	return err
}

func (d *decoder) number(in *jsontext.Decoder) error {
	d.target = (*float64)(nil)
	digits, err := readDigits(in)
	if err != nil {
		return err
	}
	number, err := strconv.ParseFloat(string(digits), 64)
	if err != nil {
		return errWrongKind
	}
	d.numbers = append(d.numbers, number)
	return nil
}

func readList(in *jsontext.Decoder, readEntry func(index int) error) (length int, err error) {
	if in.PeekKind() != jsontext.KindBeginArray {
		return 0, refuseNext(in)
	}
	if _, err := in.ReadToken(); err != nil {
		return 0, err
	}
	for ; in.PeekKind() != jsontext.KindEndArray; length++ {
		if err := readEntry(length); err != nil {
			return 0, err
		}
	}
	_, err = in.ReadToken()
	return length, err
}

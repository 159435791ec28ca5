package jsonfile

// Array is a number, or lists of numbers nested to any depth, with equal lengths at each depth.
type Array struct {
	Shape  []int     // the lengths, from the outside in; empty for a number
	Values []float64 // in the order written; nil if the key was absent
}

func (d *decoder) array(into *Array) error {
	var shape []int
	for ahead := d.scanner; len(shape) <= maxDepth && string(ahead.token()) == "["; {
		shape = append(shape, -1) // known when the first list at that depth ends
	}
	d.numbers = d.numbers[:0]
	err := d.nested(shape)
	*into = Array{shape, append([]float64{}, d.numbers...)}
	return err
}

func (d *decoder) nested(shape []int) error {
	if len(shape) == 0 {
		return d.appendNumber()
	}
	length := 0
	err := d.list(func(int) error {
		length++
		return d.nested(shape[1:])
	})
	if err == nil && shape[0] >= 0 && length != shape[0] {
		return d.fail("this list has %d entries and the first has %d; make them equally long", length, shape[0])
	}
	shape[0] = length
	return err
}

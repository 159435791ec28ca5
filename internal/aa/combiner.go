package aa

// combiner works on the joint tables of one server: the most utility that some threads
// can have together, for each cell up to the server's capacity.
type combiner struct {
	room    int   // the capacity's cell
	starts  []int // of the rows within the capacity
	length  int   // of a row
	packing packing
	packed  []uint64 // each row's amounts
	concave bool     // there is one resource, and all curves are concave
}

func (g grid) newCombiner(capacity []int, concave bool) combiner {
	c := combiner{room: g.cell(capacity), packing: newPacking(capacity), concave: concave}
	c.starts, c.length = g.rows(capacity)
	for _, start := range c.starts {
		c.packed = append(c.packed, c.packing.pack(g, start))
	}
	return c
}

// peakSteps is the cost of peak.
func (c *combiner) peakSteps() int64 { return int64(len(c.starts) * (c.length + 4)) }

// joinSteps is the cost of join. Memory is charged too, so that a budget limits it.
func (c *combiner) joinSteps() int64 {
	steps := 48 * int64(c.room+4)
	if !c.concave {
		steps += c.peakSteps() * c.peakSteps() / 2
	}
	return steps
}

// peak returns join(a, b) at the whole capacity.
func (c *combiner) peak(a, b []float64) float64 {
	best := 0.0
	for _, start := range c.starts {
		rest := b[c.room-start-c.length+1:][:c.length]
		for x, utility := range a[start:][:c.length] {
			if sum := utility + rest[len(rest)-1-x]; sum > best {
				best = sum
			}
		}
	}
	return best
}

// join returns the joint table of two groups of threads.
func (c *combiner) join(a, b []float64) []float64 {
	joint := make([]float64, c.room+1)
	if c.concave {
		mergeGains(joint, a, b)
		return joint
	}
	for k, rowA := range c.starts {
		for l, rowB := range c.starts {
			fitTogether := (c.packing.bias+c.packed[k]+c.packed[l])&c.packing.overflow == 0
			if fitTogether {
				raiseRow(joint[rowA+rowB:][:c.length], a[rowA:], b[rowB:])
			}
		}
	}
	return joint
}

// raiseRow raises each joint[x+y] to a[x] + b[y].
func raiseRow(joint, a, b []float64) {
	for y, extra := range b[:len(joint)] {
		if y > 0 && extra == b[y-1] {
			continue
		}
		row := joint[y:]
		for x, utility := range a[:len(row)] {
			if sum := utility + extra; sum > row[x] {
				row[x] = sum
			}
		}
	}
}

// mergeGains joins concave curves: each unit goes where it gains more.
func mergeGains(joint, a, b []float64) {
	x, y := 0, 0
	joint[0] = a[0] + b[0]
	for units := 1; units < len(joint); units++ {
		if a[x+1]-a[x] >= b[y+1]-b[y] {
			x++
		} else {
			y++
		}
		joint[units] = a[x] + b[y]
	}
}

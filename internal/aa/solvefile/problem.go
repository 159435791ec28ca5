// Package solvefile is the input and the output of `cachepartctl solve`.
package solvefile

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/aa"
	"github.com/cachepartd/cachepartd/internal/fileio/jsonfile"
)

// MaxBytes is the largest file that is read.
const MaxBytes = 256 << 20

// Problem is a problem as a file gave it.
type Problem struct {
	aa.MultiProblem
	largest []int // capacity, by resource
	listed  bool  // a capacity is a list by resource, so an amount is too
}

type file struct {
	Servers    *int           `json:"servers"`
	Capacity   jsonfile.Array `json:"capacity"`
	Capacities jsonfile.Array `json:"capacities"`
	Threads    []thread       `json:"threads"`
}

type thread struct {
	Name    string         `json:"name"`
	Utility jsonfile.Array `json:"utility"`
}

// Parse reads UTF-8 text. It checks sizes and shapes; package aa checks the utilities.
func Parse(text []byte) (Problem, error) {
	if err := checkCounts(text); err != nil {
		return Problem{}, err
	}
	var f file
	if err := jsonfile.Decode(text, &f); err != nil {
		return Problem{}, err
	}
	servers, capacities, err := f.sizes()
	if err != nil {
		return Problem{}, err
	}
	largest := slices.Clone(capacities[0])
	for _, capacity := range capacities {
		for r, amount := range capacity {
			largest[r] = max(largest[r], amount)
		}
	}
	if err := aa.CheckSize(servers, len(f.Threads), largest); err != nil {
		return Problem{}, err
	}
	if f.Threads == nil {
		return Problem{}, errors.New(`"threads" is missing; give a list such as [{"name": "a", "utility": [0, 4, 6, 7]}]`)
	}
	p := Problem{largest: largest, listed: len(f.Capacity.Shape) == 1 || len(f.Capacities.Shape) == 2}
	p.Capacities = slices.Repeat(capacities, servers/len(capacities))
	p.Threads = make([]aa.Thread, len(f.Threads))
	for i, t := range f.Threads {
		p.Threads[i] = aa.Thread{Name: t.Name, Utility: t.Utility.Values}
		if err := checkShape(t.Utility, largest); err != nil {
			return Problem{}, p.Threads[i].Blame(i, err)
		}
	}
	return p, nil
}

// checkCounts refuses, before decoding takes memory, a file that is far past the limits.
func checkCounts(text []byte) error {
	const otherCommas = 4*aa.MaxThreads + aa.MaxServers*aa.MaxResources
	if bytes.Count(text, []byte("{")) > 2*aa.MaxThreads {
		return fmt.Errorf("%w: more threads than the limit of %d; split it", aa.ErrTooLarge, aa.MaxThreads)
	}
	if bytes.Count(text, []byte(",")) > aa.MaxPoints+otherCommas {
		return fmt.Errorf("%w: more utility values than the limit of %d; use coarser units or fewer threads", aa.ErrTooLarge, aa.MaxPoints)
	}
	return nil
}

// sizes returns the number of servers, and a capacity for each or one for all.
func (f file) sizes() (servers int, capacities [][]int, err error) {
	key, given := "capacities", f.Capacities
	switch {
	case (f.Capacity.Values == nil) == (f.Capacities.Values == nil):
		return 0, nil, errors.New(`give either "servers" and "capacity" for equal servers, or "capacities" with an entry for each server`)
	case f.Servers != nil && *f.Servers < 1:
		return 0, nil, fmt.Errorf(`"servers" is %d; give 1 or more`, *f.Servers)
	case f.Capacity.Values != nil && f.Servers == nil:
		return 0, nil, errors.New(`"servers" is missing; give their number, or list each server's capacity in "capacities"`)
	case f.Capacity.Values != nil:
		if len(f.Capacity.Shape) > 1 || len(f.Capacity.Values) == 0 {
			return 0, nil, errors.New(`"capacity" has the wrong form; give a number, or a list with a number for each resource`)
		}
		key = "capacity"
		given = jsonfile.Array{Shape: []int{1}, Values: f.Capacity.Values}
		servers = *f.Servers
	case len(given.Shape) < 1 || len(given.Shape) > 2 || len(given.Values) == 0:
		return 0, nil, errors.New(`"capacities" has the wrong form; give a list with a number for each server, or with a list for each server`)
	case f.Servers != nil && *f.Servers != given.Shape[0]:
		return 0, nil, fmt.Errorf(`"servers" is %d and "capacities" lists %d; make them agree, or leave out "servers"`, *f.Servers, given.Shape[0])
	default:
		servers = given.Shape[0]
	}
	if err := aa.CheckSize(servers, 0, nil); err != nil {
		return 0, nil, err
	}
	amounts := make([]int, len(given.Values))
	for k, value := range given.Values {
		if value < 0 || value != math.Trunc(value) || value > aa.MaxCapacity {
			return 0, nil, fmt.Errorf("%q has %.15g; give a whole number from 0 to the limit of %d", key, value, aa.MaxCapacity)
		}
		amounts[k] = int(value)
	}
	resources := len(amounts) / given.Shape[0]
	return servers, slices.Collect(slices.Chunk(amounts, resources)), nil
}

func checkShape(utility jsonfile.Array, largest []int) error {
	switch {
	case len(utility.Shape) == 0:
		return errors.New(`"utility" is missing or not a list; give a value for each amount from 0 to the capacity`)
	case len(utility.Shape) > 1 && len(largest) == 1:
		return errors.New("utility is nested, and there is one resource; give a flat list, or a capacity for each resource")
	case len(utility.Shape) != len(largest):
		return fmt.Errorf(`utility is nested %d deep, and there are %d resources; nest a list for each resource, or use "capacities" for unequal servers`, len(utility.Shape), len(largest))
	}
	for r, length := range utility.Shape {
		if length != largest[r]+1 && len(largest) > 1 { // with one resource, package aa says so
			return fmt.Errorf("utility has %d entries for resource %d; give %d, one for each amount from 0 to %d", length, r, largest[r]+1, largest[r])
		}
	}
	return nil
}

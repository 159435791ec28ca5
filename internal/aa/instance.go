package aa

import (
	"errors"
	"fmt"
	"math"
)

// instance is a valid problem with its super-optimal allocation, which every algorithm starts from.
type instance struct {
	grid
	capacities [][]int
	tables     [][]float64 // by thread, then by cell
	share      []int       // each thread's cell in the super-optimal allocation
	worth      []float64   // each thread's utility there
	bound      float64
}

// assignment is each thread's server and cell.
type assignment struct{ server, cell []int }

func newAssignment(threads int) assignment {
	return assignment{make([]int, threads), make([]int, threads)}
}

// newInstance validates the problem, applies the algorithm's own checks, and only then solves the pool.
func newInstance(p MultiProblem, checks ...func(MultiProblem) error) (*instance, error) {
	largest, pool, err := measure(p.Capacities)
	if err != nil {
		return nil, err
	}
	if err := CheckSize(len(p.Capacities), len(p.Threads), largest); err != nil {
		return nil, err
	}
	in := &instance{grid: newGrid(largest), capacities: p.Capacities, tables: make([][]float64, len(p.Threads))}
	for i, thread := range p.Threads {
		if err := in.checkTable(thread.Utility); err != nil {
			return nil, thread.Blame(i, err)
		}
		in.tables[i] = thread.Utility
	}
	for _, check := range checks {
		if err := check(p); err != nil {
			return nil, err
		}
	}
	if in.share, err = in.allocate(in.tables, pool, &budget{maxSteps}); err != nil {
		return nil, err
	}
	in.worth = make([]float64, len(in.share))
	for i, cell := range in.share {
		in.worth[i] = in.tables[i][cell]
		in.bound += in.worth[i]
	}
	return in, nil
}

// allocate divides the capacity among the tables exactly, and returns each one's cell.
func (g grid) allocate(tables [][]float64, capacity []int, work *budget) ([]int, error) {
	if len(capacity) > 1 {
		return dpsopt(g, tables, capacity, work)
	}
	return allocateOne(tables, min(g.largest[0], capacity[0]), capacity[0], work)
}

// measure returns the largest and the total capacity of each resource.
func measure(capacities [][]int) (largest, pool []int, err error) {
	if len(capacities) == 0 || len(capacities[0]) == 0 {
		return nil, nil, errors.New("there is no server with a resource; give at least one")
	}
	largest = make([]int, len(capacities[0]))
	pool = make([]int, len(capacities[0]))
	for server, capacity := range capacities {
		if len(capacity) != len(largest) {
			return nil, nil, fmt.Errorf("server %d has %d resources and server 0 has %d; give all the same resources", server, len(capacity), len(largest))
		}
		for r, amount := range capacity {
			if amount < 0 {
				return nil, nil, fmt.Errorf("server %d has a capacity of %d; give 0 or more", server, amount)
			}
			largest[r] = max(largest[r], amount)
			pool[r] += amount
		}
	}
	return largest, pool, nil
}

func (g grid) checkTable(table []float64) error {
	if len(table) != g.cells {
		return fmt.Errorf("utility has %d values; give %d, one for each amount from 0 to %s", len(table), g.cells, g.describe(g.cells-1))
	}
	for cell, utility := range table {
		if !(utility >= 0 && utility <= MaxUtility) {
			return fmt.Errorf("utility is %v at amount %s; give a finite number from 0 to %g", utility, g.describe(cell), MaxUtility)
		}
	}
	for r, stride := range g.stride {
		block := stride * (g.largest[r] + 1)
		for start := 0; start < len(table); start += block {
			for cell := start + stride; cell < start+block; cell++ {
				if less := cell - stride; table[cell] < table[less] {
					return fmt.Errorf("utility decreases from %v at amount %s to %v at %s; more must never be worth less, so raise the later value",
						table[less], g.describe(less), table[cell], g.describe(cell))
				}
			}
		}
	}
	return nil
}

func (g grid) describe(cell int) string {
	if len(g.largest) == 1 {
		return fmt.Sprint(cell)
	}
	return fmt.Sprint(g.amounts(cell))
}

func total(tables [][]float64, cells []int) float64 {
	sum := 0.0
	for i, cell := range cells {
		sum += tables[i][cell]
	}
	return sum
}

// rounding is the relative difference below which two sums count as equal.
const rounding = 1e-12

func (in *instance) meetsBound(utility float64) bool {
	return in.bound-utility <= rounding*in.bound
}

func (in *instance) solution(a assignment) Solution {
	utility := total(in.tables, a.cell)
	// Two optimal allocations can differ in the last bit of their sums.
	return Solution{a.server, a.cell, utility, math.Max(in.bound, utility), in.meetsBound(utility)}
}

// multi turns a solution whose amounts are cells into one with an amount for each resource.
func (g grid) multi(s Solution) MultiSolution {
	amounts := make([][]int, len(s.Amount))
	for i, cell := range s.Amount {
		amounts[i] = g.amounts(cell)
	}
	return MultiSolution{s.Server, amounts, s.Utility, s.UpperBound, s.Optimal}
}

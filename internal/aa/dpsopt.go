package aa

import (
	"cmp"
	"math"
	"slices"
)

// dpsopt divides several resources among the tables exactly, and returns each one's cell.
//
// It is the paper's dynamic program, less the states that provably do not matter. At any prices,
// no allocation is worth more than a ceiling less its threads' losses, where a loss is how far
// a thread is from the choice that is best for it at those prices. So if the best allocation that
// loses at most some allowance comes within that allowance of the ceiling, it is optimal.
// The allowance grows until that holds. Where all threads are alike few states are skipped, and it
// is about as slow as the plain program.
func dpsopt(g grid, tables [][]float64, capacity []int, work *budget) ([]int, error) {
	if len(tables) == 0 {
		return nil, nil
	}
	most, usable := make([]int, len(capacity)), make([]int, len(capacity))
	states, cells := float64(len(tables)), 1.0
	for r := range capacity {
		most[r] = min(g.largest[r], capacity[r])
		usable[r] = min(capacity[r], len(tables)*most[r])
		states *= float64(usable[r] + 1)
		cells *= float64(most[r] + 1)
	}
	if states > maxStates || states*cells > float64(work.steps) {
		return nil, tooLarge("pooling these resources takes %.0f states and %.0f steps, and the limits are %d and %d; use coarser units, or fewer threads or servers",
			states, states*cells, maxStates, int64(maxSteps))
	}
	m := newMarket(g, tables, most, usable)
	ceiling := m.settle()
	floor := total(tables, make([]int, len(tables))) // of the best allocation so far, which gives nobody anything
	noise := 1e3 * rounding * ceiling
	program := newPoolProgram(m)
	allowance := (ceiling - floor) / 65536 // Eight growths by four cover the whole gap.
	for {
		allocation, steps := program.run(allowance + noise)
		work.spend(steps) // the next call refuses if this overspends
		if allocation != nil {
			floor = max(floor, total(tables, allocation))
			if ceiling-floor <= allowance+noise/2 {
				return allocation, nil
			}
		}
		allowance = min(4*allowance, ceiling-floor)
		if float64(steps) > states*cells/8 { // too little is pruned for another guess to pay
			allowance = ceiling - floor
		}
	}
}

// poolProgram is the dynamic program. A state is the amounts in use, as a cell of the pool.
type poolProgram struct {
	*market
	pool       grid
	loss, next []float64 // the least with which each state is reached
	choice     [][]int32 // by thread and state, the cell that reaches it
}

// option is a cell that a thread may get.
type option struct {
	cell, step int32 // step is the cell of the same amounts in the pool
	loss       float64
	packed     uint64
}

func newPoolProgram(m *market) *poolProgram {
	p := &poolProgram{market: m, pool: newGrid(m.capacity), choice: make([][]int32, len(m.tables))}
	p.loss = make([]float64, p.pool.cells)
	p.next = make([]float64, p.pool.cells)
	for i := range p.choice {
		p.choice[i] = make([]int32, p.pool.cells)
	}
	return p
}

// run returns the best allocation that loses at most the allowance, or nil, and the steps it took.
func (p *poolProgram) run(allowance float64) (allocation []int, steps int64) {
	fill(p.loss, math.Inf(1))
	p.loss[0] = 0
	packing := newPacking(p.capacity)
	for i := range p.tables {
		options, choice := p.options(i, allowance, packing), p.choice[i]
		fill(p.next, math.Inf(1))
		steps += int64(p.pool.cells + len(p.offers[i]))
		for state, loss := range p.loss {
			if loss > allowance {
				continue
			}
			used := packing.bias + packing.pack(p.pool, state)
			steps += int64(len(options))
			for _, o := range options {
				sum := loss + o.loss
				if sum > allowance {
					break
				}
				to := state + int(o.step)
				fitsPool := (used+o.packed)&packing.overflow == 0
				if fitsPool && sum < p.next[to] {
					p.next[to], choice[to] = sum, o.cell
				}
			}
		}
		p.loss, p.next = p.next, p.loss
	}
	return p.backtrack(), steps
}

// options lists the thread's cells that lose at most the allowance, the least loss first.
func (p *poolProgram) options(thread int, allowance float64, packing packing) []option {
	var options []option
	best, _ := p.bestOffer(thread)
	for _, cell := range p.offers[thread] {
		if loss := best - (p.tables[thread][cell] - p.cost[cell]); loss <= allowance {
			options = append(options, option{cell, p.step(int(cell)), loss, packing.pack(p.grid, int(cell))})
		}
	}
	slices.SortFunc(options, func(a, b option) int {
		return cmp.Or(cmp.Compare(a.loss, b.loss), cmp.Compare(a.cell, b.cell))
	})
	return options
}

func (p *poolProgram) step(cell int) int32 {
	step := 0
	for r, stride := range p.pool.stride {
		step += p.amount(cell, r) * stride
	}
	return int32(step)
}

func (p *poolProgram) backtrack() []int {
	state, best := -1, math.Inf(-1)
	for end, loss := range p.loss {
		if math.IsInf(loss, 1) {
			continue
		}
		worth := -loss // the utility, less a constant
		for r, price := range p.prices {
			worth += price * float64(p.pool.amount(end, r))
		}
		if worth > best {
			state, best = end, worth
		}
	}
	if state < 0 {
		return nil
	}
	allocation := make([]int, len(p.tables))
	for i := len(allocation) - 1; i >= 0; i-- {
		allocation[i] = int(p.choice[i][state])
		state -= int(p.step(allocation[i]))
	}
	return allocation
}

func fill(values []float64, value float64) {
	for i := range values {
		values[i] = value
	}
}

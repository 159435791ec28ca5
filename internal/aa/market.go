package aa

import "math"

// market looks for prices at which the threads together want about as much as there is.
// Any prices give a valid ceiling; good ones give a low one, which makes dpsopt quick.
type market struct {
	grid
	tables   [][]float64
	capacity []int
	offers   [][]int32 // by thread, the cells in which the last unit of every resource gains something
	prices   []float64
	cost     []float64 // of each cell at those prices
}

func newMarket(g grid, tables [][]float64, most, capacity []int) *market {
	m := &market{
		grid: g, tables: tables, capacity: capacity,
		offers: make([][]int32, len(tables)), prices: make([]float64, len(capacity)), cost: make([]float64, g.cells),
	}
	starts, length := g.rows(most)
	for _, start := range starts {
		amounts := g.amounts(start)
		for x := range length {
			amounts[len(amounts)-1] = x
			for i, table := range tables {
				if !g.wasteful(table, start+x, amounts) {
					m.offers[i] = append(m.offers[i], int32(start+x))
				}
			}
		}
	}
	return m
}

// wasteful reports whether a unit less of some resource is worth as much.
func (g grid) wasteful(table []float64, cell int, amounts []int) bool {
	for r, amount := range amounts {
		if amount > 0 && table[cell-g.stride[r]] == table[cell] {
			return true
		}
	}
	return false
}

// settle adjusts one price at a time, and returns the ceiling at the final prices.
func (m *market) settle() float64 {
	const rounds, halvings = 2, 14
	rise := 0.0 // at this price for a unit, nobody wants any
	for _, table := range m.tables {
		rise = max(rise, table[len(table)-1]-table[0])
	}
	for range rounds {
		for r := range m.prices {
			low, high := 0.0, rise
			for range halvings {
				price := (low + high) / 2
				m.setPrice(r, price)
				if m.demand(r) > m.capacity[r] {
					low = price
				} else {
					high = price
				}
			}
			m.setPrice(r, low)
		}
	}
	ceiling := 0.0
	for i := range m.tables {
		profit, _ := m.bestOffer(i)
		ceiling += profit
	}
	for r, price := range m.prices {
		ceiling += price * float64(m.capacity[r])
	}
	return ceiling
}

func (m *market) setPrice(resource int, price float64) {
	m.prices[resource] = price
	for r := len(m.prices) - 1; r >= 0; r-- {
		stride := m.stride[r]
		for cell := stride; cell < stride*(m.largest[r]+1); cell++ {
			m.cost[cell] = m.cost[cell-stride] + m.prices[r]
		}
	}
}

func (m *market) demand(resource int) int {
	units := 0
	for i := range m.tables {
		_, cell := m.bestOffer(i)
		units += m.amount(cell, resource)
	}
	return units
}

// bestOffer returns the thread's greatest utility less cost, and the cell that has it.
func (m *market) bestOffer(thread int) (profit float64, cell int) {
	table, profit := m.tables[thread], math.Inf(-1)
	for _, offer := range m.offers[thread] {
		if p := table[offer] - m.cost[offer]; p > profit {
			profit, cell = p, int(offer)
		}
	}
	return profit, cell
}

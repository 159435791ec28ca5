// Package bandwidth chooses memory bandwidth throttles for one domain's classes, from their measured
// response. It is pure and deterministic.
//
// AAMR divides two resources among the classes: the ways, and a budget of traffic. The paper's
// capacity is given, but here a smaller budget makes every miss cheaper, so each budget is tried and
// credited with the relief that was measured.
package bandwidth

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/aa"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// units is how finely the unthrottled traffic is divided.
const units = 32

// Class is one class as it runs without a throttle, and its response to some.
type Class struct {
	Mask      cbm.Mask
	Predicted []float64 // its members' progress by the cache model, on 0 ways up to all
	Progress  float64   // as measured
	Traffic   float64   // bytes per second
	Levels    []Level
}

// Problem is one domain.
type Problem struct {
	Classes   []Class // lowest ways first
	Shareable cbm.Mask
	MinBits   int
	KeepWays  bool // the masks keep guarantees, so only throttles may change
}

// Choice is one class's share. Setting 0 is no throttle.
type Choice struct {
	Mask    cbm.Mask
	Setting int
}

// Choose returns a Choice for each class, or nil if no throttle promises a gain.
func Choose(p Problem) ([]Choice, error) {
	var ways, needed int
	var traffic, bestValue float64
	for _, class := range p.Classes {
		ways += class.Mask.Count()
		traffic += class.Traffic
		bestValue += class.Progress
	}
	p.KeepWays = p.KeepWays || p.overlaps()
	relief := p.reliefPerByte()
	if relief <= 0 {
		return nil, nil
	}
	unit := traffic / units
	for _, class := range p.Classes {
		needed += int(math.Ceil(class.Traffic / unit))
	}
	var best []Choice
	for budget := needed - 1; budget > 0; budget-- {
		problem := aa.MultiProblem{Capacities: [][]int{{ways, budget}}}
		for _, class := range p.Classes {
			problem.Threads = append(problem.Threads, aa.Thread{Utility: p.table(class, ways, budget, unit)})
		}
		solution, err := aa.AAMR(problem)
		if err != nil {
			return nil, err
		}
		choices, value := p.read(solution, unit, relief)
		if value > bestValue {
			best, bestValue = choices, value
		}
	}
	if !slices.ContainsFunc(best, func(c Choice) bool { return c.Setting > 0 }) {
		return nil, nil
	}
	return best, nil
}

// overlaps reports whether two classes share a way, as when a job has joined the plan. There is then no sum of ways
// to divide.
func (p Problem) overlaps() bool {
	var taken cbm.Mask
	for _, class := range p.Classes {
		if taken&class.Mask != 0 {
			return true
		}
		taken |= class.Mask
	}
	return false
}

// reliefPerByte fits what the others gain for each byte per second that a class gives up.
func (p Problem) reliefPerByte() float64 {
	var products, squares float64
	for _, class := range p.Classes {
		for _, level := range class.Levels {
			if class.throttledBy(level) {
				saved := class.Traffic - level.Traffic
				products += saved * level.Relief
				squares += saved * saved
			}
		}
	}
	if squares == 0 {
		return 0
	}
	return products / squares
}

// throttledBy reports whether a setting lowered the traffic by more than noise, which is taken to be 3%.
func (c Class) throttledBy(level Level) bool {
	return level.Speed > 0 && level.Traffic < 0.97*c.Traffic
}

// within is the fastest level whose traffic fits in the amount. Its Speed is 0 if none does.
func (c Class) within(amount int, unit float64) (best Level) {
	if c.Traffic/unit <= float64(amount) {
		return Level{Traffic: c.Traffic, Speed: 1}
	}
	for _, level := range c.Levels {
		if c.throttledBy(level) && level.Traffic/unit <= float64(amount) && level.Speed > best.Speed {
			best = level
		}
	}
	best.Speed = min(best.Speed, 1)
	return best
}

// progressOn scales the measured progress by the cache model. Ways change only for a clear gain.
func (c Class) progressOn(ways int) float64 {
	const reluctance = 0.005
	now := c.Mask.Count()
	if ways == now || c.Predicted[now] == 0 {
		return c.Progress
	}
	return max(c.Progress*c.Predicted[ways]/c.Predicted[now]-reluctance, 0)
}

// table is the class's utility by ways and then by traffic, made nondecreasing in both.
func (p Problem) table(class Class, ways, budget int, unit float64) []float64 {
	least, most := p.MinBits, ways
	if p.KeepWays {
		least, most = class.Mask.Count(), class.Mask.Count()
	}
	table := make([]float64, (ways+1)*(budget+1))
	for way := least; way <= ways; way++ {
		for amount := range budget + 1 {
			at := way*(budget+1) + amount
			withOneWayLess := table[at-budget-1]
			table[at] = max(class.progressOn(min(way, most))*class.within(amount, unit).Speed, withOneWayLess)
		}
	}
	return table
}

// read turns a solution into choices and their worth, which is 0 if a class cannot run on its share.
// It keeps the old masks where the new ones would not be legal.
func (p Problem) read(solution aa.MultiSolution, unit, relief float64) (choices []Choice, value float64) {
	low, legal := p.Classes[0].Mask.Low(), !p.KeepWays
	for i := range p.Classes {
		ways := solution.Amount[i][0]
		choices = append(choices, Choice{Mask: cbm.Run(low, ways)})
		legal = legal && ways >= p.MinBits && !p.Shareable.Straddles(low)
		low += ways
	}
	legal = legal && low == p.Classes[len(p.Classes)-1].Mask.End()
	for i, class := range p.Classes {
		level := class.within(solution.Amount[i][1], unit)
		if level.Speed == 0 {
			return nil, 0
		}
		choices[i].Setting = level.Setting
		if !legal {
			choices[i].Mask = class.Mask
		}
		value += class.progressOn(choices[i].Mask.Count())*level.Speed + relief*(class.Traffic-level.Traffic)
	}
	return choices, value
}

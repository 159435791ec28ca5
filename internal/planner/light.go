package planner

import (
	"cmp"
	"math"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// To the model a light thread is as well off among the streams as anywhere. On hardware it is not: ways that turn
// over fast cost it speed. So it joins the widest class.

// LightCost is the share of a light thread's own speed that it may be predicted to cost that class. The model
// overstates it, since such a thread's misses are those that it has while it holds nothing.
const LightCost = 0.03

// spareLight changes the assignments in place.
func spareLight(p Problem, assignments []Assignment) {
	byDomain := make([][]int, len(p.Machine.Domains))
	for i, assignment := range assignments {
		byDomain[assignment.Domain] = append(byDomain[assignment.Domain], i)
	}
	for _, members := range byDomain {
		spareLightAmong(members, p, assignments)
	}
}

// spareLightAmong leaves each class its last member, or its ways would lie idle.
func spareLightAmong(members []int, p Problem, assignments []Assignment) {
	wide, size := widestOpenClass(members, p, assignments), map[cbm.Mask]int{}
	for _, i := range members {
		size[assignments[i].Mask]++
	}
	for _, i := range members {
		thread, was := p.Threads[i], assignments[i].Mask
		wantsWider := thread.Light && thread.MinWays == 0 && was.Count() < wide.Count()
		if !wantsWider || size[was] == 1 {
			continue
		}
		before := WorthAmong(members, p, assignments)
		assignments[i].Mask = wide
		if WorthAmong(members, p, assignments) < before-LightCost*cmp.Or(thread.Demand, 1) {
			assignments[i].Mask = was
			continue
		}
		size[was]--
	}
}

// widestOpenClass leaves out the classes that have a guarantee.
func widestOpenClass(members []int, p Problem, assignments []Assignment) cbm.Mask {
	var guaranteed, widest cbm.Mask
	for _, i := range members {
		if p.Threads[i].MinWays > 0 {
			guaranteed |= assignments[i].Mask
		}
	}
	for _, i := range members {
		if mask := assignments[i].Mask; mask&guaranteed == 0 && mask.Count() > widest.Count() {
			widest = mask
		}
	}
	return widest
}

// WorthAmong is the work that the threads with those indices do in their one domain, less a penalty for each that
// runs below its least speed.
func WorthAmong(members []int, all Problem, allAssignments []Assignment) float64 {
	p, assignments := Problem{Machine: all.Machine}, make([]Assignment, len(members))
	for at, i := range members {
		p.Threads = append(p.Threads, all.Threads[i])
		assignments[at].Mask = allAssignments[i].Mask
	}
	p.Machine.Domains = []Domain{all.Machine.Domains[allAssignments[members[0]].Domain]}
	p.Machine.Domains[0].Cores = math.Inf(1)
	prediction := Predict(p, assignments)
	worth := prediction.Throughput
	for at, thread := range p.Threads {
		worth -= shortfallFactor * max(thread.MinSpeed-prediction.Speeds[at], 0)
	}
	return worth
}

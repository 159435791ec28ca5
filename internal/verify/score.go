package verify

import (
	"math"

	"github.com/cachepartd/cachepartd/internal/model"
)

// weightError is the share of the host's gain that no number of pairs makes sure. The workloads are weighed by
// speeds from their curves, which are known to a few percent.
const weightError = 0.02

// Score is what the pairs show in one domain, or with NoDomain on the whole host.
func Score(windows []model.Pair, outlook map[model.WorkloadID]model.Outlook, objective string, domain int) model.Evidence {
	var pairs []pair
	for _, w := range windows {
		if p := readPair(w, outlook, domain); len(p.of) > 0 {
			pairs = append(pairs, p)
		}
	}
	evidence, _ := score(pairs, objective)
	return evidence
}

// score judges all of the host's work, and also returns each pair's logarithmic gain.
//
// A workload's speed is its instructions for each unit of CPU time, and counts less by the CPU time that it lost to
// waiting. So a service that is asked for a fixed amount of work gains by finishing it sooner, and a pin that
// makes threads wait loses.
func score(pairs []pair, objective string) (model.Evidence, []float64) {
	if len(pairs) == 0 {
		return model.Evidence{}, nil
	}
	evidence, n := model.Evidence{Pairs: len(pairs), Of: map[model.WorkloadID]model.Effect{}}, float64(len(pairs))
	effects, weighted := map[model.WorkloadID]effect{}, false
	for id, series := range byWorkload(pairs) {
		effects[id] = effectOf(series.pairs)
		evidence.Of[id] = series.summary(effects[id])
		weighted = weighted || series.outlook.Weight != 1
	}
	var gains []float64
	var unweighted float64
	for _, p := range pairs {
		with, without := p.contributions(effects, objective)
		a, b := model.Score(objective, with), model.Score(objective, without)
		gains = append(gains, math.Log(a/b))
		evidence.With += a / n
		evidence.Without += b / n
		for i := range with {
			with[i].Weight, without[i].Weight = 1, 1
		}
		unweighted += math.Log(model.Score(objective, with)/model.Score(objective, without)) / n
	}
	if weighted && objective != model.Fairness {
		evidence.Unweighted = new(math.Expm1(unweighted))
	}
	top := max(evidence.With, evidence.Without, 1) // Above 1, the curves' tops were set too low.
	evidence.With, evidence.Without = evidence.With/top, evidence.Without/top
	evidence.Interval = confidenceSequence(gains)
	evidence.Low -= weightError * math.Abs(evidence.Gain)
	evidence.High += weightError * math.Abs(evidence.Gain)
	return evidence, gains
}

// contributions weighs each workload by about how fast the model has it run on the two sides.
func (p pair) contributions(effects map[model.WorkloadID]effect, objective string) (with, without []model.Contribution) {
	for _, id := range model.IDs(p.of) {
		own, o := p.of[id], p.outlook[id]
		weight, speed := o.Weight, 1.0
		if o.Modelled {
			speed = math.Sqrt(o.With.Speed*o.Without.Speed) * (1 - o.BandwidthLoss)
		}
		if id == model.NoWorkload {
			if objective == model.Fairness && len(p.of) > 1 { // The worst slowdown is that of a workload, and the rest is none.
				continue
			}
			weight = 1
		}
		half := math.Exp(effects[id].in(own) / 2)
		with = append(with, model.Contribution{Weight: weight, CPUs: own.cpus, Speed: speed * half})
		without = append(without, model.Contribution{Weight: weight, CPUs: own.cpus, Speed: speed / half})
	}
	return with, without
}

// series is one workload's part in the pairs that measured it, with its latest outlook.
type series struct {
	pairs   []paired
	outlook model.Outlook
}

func byWorkload(pairs []pair) map[model.WorkloadID]series {
	all := map[model.WorkloadID]series{}
	for _, p := range pairs {
		for id, own := range p.of {
			if id != model.NoWorkload && !own.assumed {
				all[id] = series{append(all[id].pairs, own), p.outlook[id]}
			}
		}
	}
	return all
}

func (s series) summary(e effect) model.Effect {
	gains, siblings := make([]float64, len(s.pairs)), 0.0
	for i, p := range s.pairs {
		gains[i] = e.in(p)
		siblings += p.siblings / float64(len(s.pairs))
	}
	return model.Effect{Interval: confidenceSequence(gains), Name: s.outlook.Name, Allowance: allowance(s.outlook.MaxLoss, siblings)}
}

// allowance is the loss that a workload may be measured at, if it has had an SMT sibling for that much more of its
// time. Any move makes the scheduler deal out the siblings anew, and what a further one takes is not the plan's doing.
func allowance(maxLoss, siblings float64) float64 {
	const (
		besideSibling = 0.5   // the least speed, where two threads divide a core without any gain
		resolution    = 0.005 // No measurement tells the last half of a point.
	)
	return min(1-(1-maxLoss-resolution)*math.Pow(besideSibling, max(siblings, 0)), 1)
}

// effect tells what a plan does to one workload from what else moves its speed.
type effect struct {
	phases float64 // the slope of its speed on its references
	blame  float64 // the part of a change in its CPU time that a change in its waiting accounts for
}

// in is the workload's logarithmic gain in one pair.
func (e effect) in(p paired) float64 {
	return limited(p.with.speed - p.without.speed - e.phases*(p.with.references-p.without.references) + e.blame*(p.with.ran-p.without.ran))
}

func effectOf(pairs []paired) effect { return effect{phaseSlope(pairs), blame(pairs)} }

// phaseSlope is learned between windows of the same side. A program's phases move its speed and its references
// together, whereas a mask leaves the references nearly alone. Where the references do follow the side, it is 0.
func phaseSlope(pairs []paired) float64 {
	const (
		prior    = 0.01 // Squares of changes in the references below this teach little.
		standOut = 3    // standard errors
	)
	var products, squares, shift, shiftSquares float64
	for i, p := range pairs {
		difference := p.with.references - p.without.references
		shift += difference
		shiftSquares += difference * difference
		if i == 0 {
			continue
		}
		for _, side := range [][2]reading{{p.with, pairs[i-1].with}, {p.without, pairs[i-1].without}} {
			change := side[0].references - side[1].references
			products += change * (side[0].speed - side[1].speed)
			squares += change * change
		}
	}
	n := float64(len(pairs))
	if followsSide := shift*shift*(n-1) > standOut*standOut*(n*shiftSquares-shift*shift); followsSide {
		return 0
	}
	return min(max(products/(squares+prior), -1), 1)
}

// blame looks at both the CPU time and the waiting, since either alone misleads: a service runs less when it runs
// faster, and threads that wake each other wait without losing anything.
func blame(pairs []paired) float64 {
	var ran, waited float64
	for _, p := range pairs {
		ran += p.with.ran - p.without.ran
		waited += p.with.waited - p.without.waited
	}
	if ran == 0 {
		return 0
	}
	return min(max(-waited/ran, 0), 1)
}

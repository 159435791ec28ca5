package verify

import (
	"math"
	"slices"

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

// gains is one gain as two shares: in the objective, and in throughput if every weight were 1.
type gains struct{ objective, unweighted float64 }

// score judges all of the host's work, and also returns what the last pair gained.
func score(pairs []pair, objective string) (model.Evidence, gains) {
	if len(pairs) == 0 {
		return model.Evidence{}, gains{}
	}
	evidence, n := model.Evidence{Pairs: len(pairs), Of: map[model.WorkloadID]model.Effect{}}, float64(len(pairs))
	effects, weighted := map[model.WorkloadID]effect{}, false
	for id, series := range byWorkload(pairs) {
		effects[id] = effectOf(series.pairs, series.outlook)
		evidence.Of[id] = series.summary(effects[id])
		weighted = weighted || series.outlook.Weight != 1
	}
	var logGains, work, saved []float64
	var unweighted, estimatedSaving float64
	for _, p := range pairs {
		both := p.sides(effects, objective, effect.gain)
		logGains = append(logGains, both.logGain(objective))
		evidence.With += model.Score(objective, both.with) / n
		evidence.Without += model.Score(objective, both.without) / n
		evidence.Estimated += p.sides(effects, objective, effect.estimated).logGain(objective) / n
		unweighted += both.unweighted().logGain(objective) / n
		work = append(work, p.sides(effects, model.Throughput, effect.work).unweighted().logGain(model.Throughput))
		saved = append(saved, p.saved(effects, effect.saved))
		estimatedSaving += p.saved(effects, effect.estimated) / n
	}
	if weighted && objective != model.Fairness {
		evidence.Unweighted = new(math.Expm1(unweighted))
	}
	top := max(evidence.With, evidence.Without, 1) // Above 1, the curves' tops were set too low.
	evidence.With, evidence.Without = evidence.With/top, evidence.Without/top
	evidence.Interval = allowingForMissCost(confidenceSequence(logGains), evidence.Estimated)
	evidence.Low -= weightError * math.Abs(evidence.Gain)
	evidence.High += weightError * math.Abs(evidence.Gain)
	evidence.Work, evidence.Saved = confidenceSequence(work), allowingForMissCost(meanShare(saved), estimatedSaving)
	last := len(pairs) - 1
	lastUnweighted := pairs[last].sides(effects, model.Throughput, effect.gain).unweighted().logGain(model.Throughput)
	return evidence, gains{math.Expm1(logGains[last]), math.Expm1(lastUnweighted)}
}

// sides is the workloads' parts in the objective, with the plan and without.
type sides struct{ with, without []model.Contribution }

// sides weighs each workload by about how fast the model has it run. The measure gives its logarithmic gain.
func (p pair) sides(effects map[model.WorkloadID]effect, objective string, measure func(effect, paired) float64) sides {
	var both sides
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
		half := math.Exp(measure(effects[id], own) / 2)
		both.with = append(both.with, model.Contribution{Weight: weight, CPUs: own.cpus, Speed: speed * half})
		both.without = append(both.without, model.Contribution{Weight: weight, CPUs: own.cpus, Speed: speed / half})
	}
	return both
}

func (s sides) logGain(objective string) float64 {
	return math.Log(model.Score(objective, s.with) / model.Score(objective, s.without))
}

func (s sides) unweighted() sides {
	plain := sides{slices.Clone(s.with), slices.Clone(s.without)}
	for i := range plain.with {
		plain.with[i].Weight, plain.without[i].Weight = 1, 1
	}
	return plain
}

// saved is the share of all CPU time that the plan saves in this pair. The measure gives a workload's share of its own.
func (p pair) saved(effects map[model.WorkloadID]effect, measure func(effect, paired) float64) float64 {
	var saved, all float64
	for _, id := range model.IDs(p.of) {
		own := p.of[id]
		share := measure(effects[id], own)
		without := own.cpus / (1 - share/2) // The pair's CPUs are the mean of both sides.
		saved += share * without
		all += without
	}
	return saved / all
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
	var gains, work, saved []float64
	var siblings, estimated float64
	for _, p := range s.pairs {
		gains, work, saved = append(gains, e.gain(p)), append(work, e.work(p)), append(saved, e.saved(p))
		siblings += p.siblings / float64(len(s.pairs))
		estimated += e.estimated(p) / float64(len(s.pairs))
	}
	return model.Effect{
		Interval:  allowingForMissCost(confidenceSequence(gains), estimated),
		Breakdown: model.Breakdown{Work: confidenceSequence(work), Saved: allowingForMissCost(meanShare(saved), estimated)},
		Name:      s.outlook.Name, Allowance: allowance(s.outlook.MaxLoss, siblings),
	}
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

package throttle

import (
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
)

// confirm returns the proposal in the domains where it measurably beats the free grants within every
// max_loss, and those elsewhere.
func (p *probe) confirm(proposal, free model.Grants) model.Grants {
	outlook := maps.Clone(p.Plan.Outlook)
	for id, o := range outlook {
		o.BandwidthLoss = p.losses[id]
		outlook[id] = o
	}
	domains, random := changedDomains(proposal, free), rand.New(rand.NewPCG(p.Seed, 0))
	var pairs []model.Pair
	evidence := func(domain int) model.Evidence { return p.Score(pairs, outlook, p.Settings.Objective, domain) }
	undecided := func(domain int) bool {
		e := evidence(domain)
		return e.Pairs == 0 || e.Low <= leastGain && e.High > leastGain
	}
	for len(pairs) < maxPairs && !p.waiting && slices.ContainsFunc(domains, undecided) {
		var pair model.Pair
		if random.IntN(2) == 0 {
			pair.With = p.count(proposal)
			pair.Without = p.count(free)
		} else {
			pair.Without = p.count(free)
			pair.With = p.count(proposal)
		}
		pairs = append(pairs, pair)
	}
	kept := free.Clone()
	for _, domain := range domains {
		e := evidence(domain)
		p.debug("throttles compared", "domain", p.machine.Domains[domain].ID, "gain", e.Interval)
		if !pays(e, outlook) {
			continue
		}
		for id, g := range kept.Of {
			kept.Of[id] = g.WithShare(domain, proposal.Of[id].Shares[domain])
		}
	}
	return kept
}

func changedDomains(a, b model.Grants) []int {
	var domains []int
	for id, g := range a.Of {
		for domain, share := range g.Shares {
			if share != b.Of[id].Shares[domain] {
				domains = append(domains, domain)
			}
		}
	}
	slices.Sort(domains)
	return slices.Compact(domains)
}

// pays reports whether throttles add to the plan, and together with it cost nobody more than max_loss.
func pays(e model.Evidence, outlook map[model.WorkloadID]model.Outlook) bool {
	for id, own := range e.Of {
		if o := outlook[id]; (1+own.Gain)*(1+o.Gain()) < 1-o.MaxLoss {
			return false
		}
	}
	return e.Pairs > 0 && e.Low > leastGain
}

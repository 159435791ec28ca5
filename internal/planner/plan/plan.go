// Package plan is the third stage of the loop: a snapshot, curves and limits in, a plan out.
//
// A search asks the planner twice. First AANC and its refinement place whole workloads, or parts of them. Then,
// with each workload's CPUs in each domain as one of the paper's threads, they divide the ways. The same
// second step gives a plan without pins, and a pin is kept only if the placement wins more than that.
//
// Between two searches the plan is only refitted: a job that arrives is put into one of its classes, one that
// has left is taken out, and the predictions are made again. That changes nobody else's mask.
//
// Without masks each domain has one class, so only the first step has anything to choose.
package plan

import (
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// Gains are in CPUs at full speed, or in shares of the CPUs that the workloads want.
const (
	// leastGain and leastShare are the default min_gain, and what pins or a change of pins must win. A comparison
	// can tell little less from zero.
	leastGain, leastShare = 0.02, 0.005
	// maskShare is what a change of masks alone must win, which moves no thread.
	maskShare = 0.002
)

// Input is all that a plan is made from.
type Input struct {
	Now         time.Time
	Snapshot    model.Snapshot
	Curves      model.Curves
	Limits      model.Limits
	Settings    config.Config
	CacheEvents bool // references and misses can be believed
}

// placesAlone reports whether the plan has only pins to work with.
func (in Input) placesAlone() bool { return model.CapabilitiesOf(in.Snapshot.Machine).Placement }

// Plan is a model.Plan with what it was made from. The zero value is no plan.
type Plan struct {
	model.Plan
	Decision Decision
	Searches int // that have replaced the grants

	won     float64 // CPUs at full speed; under fairness, the same as Gain
	surplus surplus
	waived  waivers
	fitted  basis // of its predictions

	dividing, placing pace
}

// Decision is the problem whose answer the masks are, so that it can be asked again anywhere.
type Decision struct {
	Problem  planner.Problem
	Options  planner.Options
	Parts    []model.Part // one for each of the problem's threads
	Baseline float64      // the throughput of the host left alone
}

// Next is the plan for the input. It searches at once where the current plan has become wrong, and where it may
// only be bettered, if that is allowed and due.
func (p Plan) Next(in Input, maySearch bool) (Plan, error) {
	now := basisOf(in, p.Grants)
	canPlan := model.CapabilitiesOf(in.Snapshot.Machine).Masks || in.placesAlone()
	if !now.modelsAny() || !canPlan || !p.Exists() && !maySearch {
		return Plan{}, nil
	}
	if !p.Exists() || now.goal != p.fitted.goal {
		return newTask(in, Plan{}).search(p, replace)
	}
	wrong := p.fitted.contradicts(now)
	due := p.dueSearch(in, now, maySearch)
	if !wrong && due == noSearch && !p.fitted.differs(now) {
		return p, nil
	}
	t := newTask(in, p)
	kept := t.refit()
	breaksPromise := p.Wanted() && (p.Sound && !kept.Sound || p.HasMinWays && !kept.HasMinWays && now.hasMinWays())
	switch {
	case wrong, t.outgrown(kept):
		return t.search(kept, replace)
	case breaksPromise: // Other masks mostly mend that, and move no thread.
		if mended, err := t.search(kept, divide); err != nil || mended.Sound && mended.HasMinWays == p.HasMinWays {
			return mended, err
		}
		return t.search(kept, replace)
	case due != noSearch:
		return t.search(kept, due)
	}
	return kept, nil
}

// depth is how much of a plan a search puts in question.
type depth int

const (
	noSearch depth = iota
	divide         // the masks
	place          // the pins too
	replace        // all of it, and the old plan is no choice
)

func (p Plan) dueSearch(in Input, now basis, maySearch bool) depth {
	hasPlaces := len(in.Snapshot.Machine.Domains) > 1 || now.asksForPin()
	switch {
	case !maySearch:
		return noSearch
	case hasPlaces && p.placing.due(in.Now, now):
		return place
	case !in.placesAlone() && p.dividing.due(in.Now, now):
		return divide
	}
	return noSearch
}

// Throttled is the plan with the grants that a probe of bandwidth has found, and what that probe has seen each
// workload lose to its neighbours' traffic.
func (p Plan) Throttled(grants model.Grants, losses map[model.WorkloadID]float64) Plan {
	p.Outlook = maps.Clone(p.Outlook)
	for id, o := range p.Outlook {
		o.BandwidthLoss = losses[id]
		p.Outlook[id] = o
	}
	if !grants.Equal(p.Grants) {
		p.Searches++
	}
	p.Grants = grants
	p.Edition++
	return p
}

// search returns the best plan that it finds. Unless the kept one must be replaced, it first divides the ways anew
// and leaves the pins, and a plan with other pins must better that.
func (t *task) search(kept Plan, d depth) (Plan, error) {
	next, err := t.best(kept, d)
	if err != nil {
		return Plan{}, err
	}
	next.Grants = withThrottlesOf(kept.Grants, next.Grants)
	next.Edition, next.Searches = kept.Edition+1, kept.Searches
	if !next.Grants.Equal(kept.Grants) {
		next.Searches++
	}
	if len(Changes(t.Snapshot, kept.Grants, next.Grants)) == 0 {
		next.surplus = kept.surplus
	}
	next.fitted = basisOf(t.Input, next.Grants)
	next.dividing, next.placing = kept.dividing.after(t.Input, next.fitted, divideRest), kept.placing
	if d >= place {
		next.placing = kept.placing.after(t.Input, next.fitted, t.placeRest())
	}
	return next, nil
}

func (t *task) best(kept Plan, d depth) (Plan, error) {
	switch {
	case d == replace, !kept.Wanted() && (d == place || len(t.Machine.Domains) == 1):
		return t.solve()
	case !kept.Wanted():
		unpinned, err := t.withAskedPins()
		return unpinned.withPinReasonsOf(kept), err
	case kept.Grants.Throttled(): // The model knows nothing of what throttles win.
		return kept, nil
	}
	t.current = kept
	redivided, err := t.redivide()
	if err != nil {
		return Plan{}, err
	}
	if redivided.Wanted() && redivided.HasMinWays == kept.HasMinWays {
		kept = redivided.withPinReasonsOf(kept)
	}
	if d == divide && kept.Trouble == "" && len(kept.waived) == 0 && kept.Sound {
		return kept, nil
	}
	found, err := t.solve()
	if err != nil || t.betters(found, kept) {
		return found, err
	}
	return kept.withPinReasonsOf(found), nil
}

// withPinReasonsOf takes over why a search that placed the threads gave each workload no pin.
func (p Plan) withPinReasonsOf(placed Plan) Plan {
	p.Outlook = maps.Clone(p.Outlook)
	for id, o := range p.Outlook {
		o.Unpinned = placed.Outlook[id].Unpinned
		p.Outlook[id] = o
	}
	return p
}

// betters reports whether a plan that was found is worth the change.
func (t *task) betters(found, kept Plan) bool {
	askedPinsDiffer := slices.ContainsFunc(t.workloads, func(w *model.Workload) bool {
		return asksForPin(w) && !samePinned(found.Grants.Of[w.ID].Pin, kept.Grants.Of[w.ID].Pin)
	})
	switch {
	case found.HasMinWays != kept.HasMinWays:
		return found.HasMinWays
	case found.HasMinWays && len(found.waived) != len(kept.waived):
		return len(found.waived) < len(kept.waived)
	case !found.Wanted():
		return false
	}
	return askedPinsDiffer || found.Sound && !kept.Sound || found.won-kept.won > t.threshold(leastShare)+t.surplusOf(t.current)
}

// samePinned reports whether both bind the same threads, wherever that is.
func samePinned(a, b model.Pin) bool {
	return a.CPUs.Empty() == b.CPUs.Empty() && maps.EqualFunc(a.Threads, b.Threads, func(_, _ cpuset.Set) bool { return true })
}

// withThrottlesOf gives the next grants the earlier throttles of each domain whose workloads and masks are all as
// they were, and none elsewhere.
func withThrottlesOf(was, next model.Grants) model.Grants {
	if !was.Throttled() {
		return next
	}
	changed := map[int]bool{}
	for _, pair := range [][2]model.Grants{{next, was}, {was, next}} {
		for id, g := range pair[0].Of {
			other, granted := pair[1].Of[id]
			for domain, cpus := range g.Spread {
				if cpus > 0 && (!granted || other.Shares[domain].Mask != g.Shares[domain].Mask) {
					changed[domain] = true
				}
			}
		}
	}
	result := next.Clone()
	for id, g := range next.Of {
		for domain, share := range g.Shares {
			share.Throttle = 0
			if g.Spread[domain] > 0 && !changed[domain] {
				share = was.Of[id].Shares[domain]
			}
			g = g.WithShare(domain, share)
		}
		result.Of[id] = g
	}
	return result
}

func (t *task) fair() bool { return t.Settings.Objective == model.Fairness }

// threshold turns a share of the workloads' demand into the unit of a plan's winnings.
func (t *task) threshold(share float64) float64 {
	if t.fair() {
		return share
	}
	demand := 0.0
	for _, w := range t.workloads {
		demand += w.Demand
	}
	return max(share*demand, leastGain)
}

func (t *task) minGain() float64 {
	if t.Settings.MinGain == config.Automatic {
		return max(t.threshold(leastShare), leastGain)
	}
	return float64(t.Settings.MinGain)
}

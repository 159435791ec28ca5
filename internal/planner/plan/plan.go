// Package plan is the third stage of the loop: it turns workloads and their curves into grants.
//
// It asks the planner twice. First AANC and its refinement place whole workloads, or parts of them. Then,
// with each workload's CPUs in each domain as one of the paper's threads, they divide the ways. The same
// second step gives a plan without pins, and a pin is kept only if the placement wins more than that.
package plan

import (
	"maps"
	"math"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

// Gains are in CPUs at full speed, or in shares of the CPUs that the workloads want.
const (
	// leastGain and leastShare are the default min_gain. A comparison can tell little less from zero.
	leastGain, leastShare = 0.02, 0.005
	// pinShare is what pins must win over masks alone.
	pinShare = 0.004
	// changeShare is what a new plan must win over one that is still right, since it must be verified anew.
	changeShare = 0.0075
	// driftShare is the same where no curve has changed, but only demands and places, which will change again.
	driftShare = 0.02
	// reviewEvery bounds how often drifting figures cause the planner to run.
	reviewEvery = 10 * time.Second
	// A workload whose pin did harm gets none for a time that doubles at each offence.
	firstBan, longestBan = 30 * time.Second, 30 * time.Minute
	// crossNodeStay keeps a workload's memory from being migrated back and forth.
	crossNodeStay = 5 * time.Minute
)

// Plan is one set of grants for one set of workloads. While those stay, the Plan does, with fresh predictions.
type Plan struct {
	Grants  *grant.Set
	Gain    float64 // predicted, in the objective, over the host left alone
	Outlook map[*observe.Workload]*Outlook
	// Settle is how long the workloads take to fill their ways.
	Settle time.Duration

	Worthwhile bool   // it promises min_gain and keeps every max_loss
	Promised   bool   // it keeps a min_ways, so it is wanted whatever it gains
	Binding    bool   // one of those is a rule's and not an annotation's, so it stands even if it loses
	Crossed    bool   // its pins hold a workload on the node that its memory was moved to
	Trouble    string // why the rules cannot be met

	// Decision is the problem whose answer the masks are, so that it can be asked again anywhere.
	Decision *planfile.File

	won float64 // CPUs at full speed; under fairness, the same as Gain
}

// Outlook is what the model expects of one workload. Speed 1 is alone on a whole cache.
type Outlook struct {
	With, Without         float64
	WaysWith, WaysWithout float64 // that it holds in a domain
	Unpinned              string  // why it has no pin
	// Loaded is the share of its speed that its neighbours' memory traffic takes; 0 unless bandwidth was probed.
	Loaded float64

	Planned, Unplanned Contention // with the plan, and on the host left alone
}

// Contention is what sharing the caches does to a workload.
type Contention struct {
	Loss float64         // the share of its speed alone on each cache that it loses, waiting for a CPU apart
	Ways map[int]float64 // that it holds, by domain index
}

// Wanted reports whether the plan should be in force, where it may be.
func (p *Plan) Wanted() bool {
	return p != nil && (p.Worthwhile || p.Promised || p.Crossed || p.Grants.Throttled(observe.NoDomain))
}

// With is the plan with other grants, as a probe of bandwidth has found them.
func (p *Plan) With(grants *grant.Set) *Plan {
	next := *p
	next.Grants = grants
	return &next
}

// Planner holds the present plan, and what it has learned from the fate of earlier ones.
type Planner struct {
	settings config.Config
	current  *Plan
	inputs   inputs
	planned  time.Time
	records  map[*observe.Workload]*record
}

// record is what the past says about one workload.
type record struct {
	ban       time.Duration
	bannedAt  time.Time
	banReason string
	spared    int // ways that it is guaranteed
	sparedAt  time.Time
	crossed   time.Time
}

// New returns a planner without a plan.
func New(settings config.Config) *Planner {
	return &Planner{settings: settings, records: map[*observe.Workload]*record{}}
}

// Current is nil if there is no plan.
func (p *Planner) Current() *Plan { return p.current }

// Replace takes on a plan that was derived from the current one.
func (p *Planner) Replace(next *Plan) { p.current = next }

// Drop forgets the plan, so that the next one starts afresh.
func (p *Planner) Drop() { p.current, p.inputs = nil, inputs{} }

// Configure takes on new settings. A plan that they still bear out stays.
func (p *Planner) Configure(settings config.Config) {
	was := p.settings
	if p.settings, p.inputs = settings, (inputs{}); settings.Objective != was.Objective || settings.Refine != was.Refine || settings.Bandwidth != was.Bandwidth {
		p.Drop()
	}
}

func (p *Planner) record(w *observe.Workload) *record {
	if p.records[w] == nil {
		p.records[w] = &record{}
	}
	return p.records[w]
}

// BanPin leaves the workload unpinned for a while, and says for how long.
func (p *Planner) BanPin(w *observe.Workload, reason string, now time.Time) time.Duration {
	r := p.record(w)
	if r.ban = min(max(2*r.ban, firstBan), longestBan); now.Sub(r.bannedAt) > 2*longestBan {
		r.ban = firstBan
	}
	r.bannedAt, r.banReason = now, reason
	return r.ban
}

// LiftBans forgets every BanPin.
func (p *Planner) LiftBans() {
	for _, r := range p.records {
		r.ban, r.bannedAt, r.banReason = 0, time.Time{}, ""
	}
}

// Spare has later plans guarantee ways to a workload that lost more than its curve foretold: at least half
// way back to what it holds on the host left alone, and more at each offence.
func (p *Planner) Spare(w *observe.Workload, now time.Time) {
	if outlook, r := p.current.Outlook[w], p.record(w); outlook != nil {
		r.spared, r.sparedAt = max(r.spared+1, int(math.Ceil((outlook.WaysWith+outlook.WaysWithout)/2))), now
	}
}

// Crossed notes that a workload has been moved to another node.
func (p *Planner) Crossed(w *observe.Workload, now time.Time) {
	p.record(w).crossed, p.current.Crossed = now, true
}

// AnyBanned reports whether BanPin holds for one of the workloads.
func (p *Planner) AnyBanned(workloads map[*observe.Workload]bool, now time.Time) bool {
	for w := range workloads {
		if r := p.records[w]; r != nil && now.Before(r.bannedAt.Add(r.ban)) {
			return true
		}
	}
	return false
}

// PinsAreWrong reports whether the plan pins a workload that must not be pinned any more.
func (p *Planner) PinsAreWrong(s observe.Snapshot) bool {
	for w := range p.current.Grants.Pinned() {
		if w.Managed() && p.whyUnpinnable(s, w) != "" {
			return true
		}
	}
	return false
}

func (p *Planner) whyUnpinnable(s observe.Snapshot, w *observe.Workload) string {
	if r := p.records[w]; r != nil && s.At.Before(r.bannedAt.Add(r.ban)) {
		return r.banReason
	}
	return w.WhyUnpinnable(s.Machine)
}

// Outdated reports whether the plan is no longer for these workloads, rules or limits.
func (p *Planner) Outdated(s observe.Snapshot, curves profiler.Curves) bool {
	return !p.inputs.same(p.inputsOf(s, curves))
}

// Update plans again if that is due. It returns the same Plan while that is nearly as good as a new one.
func (p *Planner) Update(s observe.Snapshot, curves profiler.Curves) (*Plan, error) {
	maps.DeleteFunc(p.records, func(w *observe.Workload, _ *record) bool { return w.Gone })
	for _, r := range p.records {
		if s.At.Sub(r.sparedAt) > longestBan {
			r.spared = 0
		}
	}
	now := p.inputsOf(s, curves)
	outdated := !p.inputs.same(now)
	learned := p.inputs.learned(now)
	if !outdated && !learned && (s.At.Sub(p.planned) < reviewEvery || s.Disturbed || !p.inputs.drifted(now)) {
		return p.current, nil
	}
	p.inputs, p.planned = now, s.At
	if len(now.workloads) == 0 || s.Machine.Classes == 0 {
		p.current = nil
		return nil, nil
	}
	t := p.newTask(s, curves)
	next, err := t.solve()
	if err != nil {
		p.Drop()
		return nil, err
	}
	if was := p.current; was != nil {
		keepThrottles(next.Grants, was.Grants)
		if kept := t.reassess(was, next, outdated, learned); kept != nil {
			*was, next = *kept, was
		}
	}
	p.current = next
	p.inputs = p.inputsOf(s, curves) // which threads matter depends on the pins
	return next, nil
}

// reassess returns the plan in force with fresh predictions, or nil if the next one is to replace it.
func (t *task) reassess(was, next *Plan, outdated, learned bool) *Plan {
	kept, worthChanging := *next, t.threshold(driftShare)
	if learned {
		worthChanging = t.threshold(changeShare)
	}
	if !maps.EqualFunc(was.Grants.Of, next.Grants.Of, grant.Grant.Equal) || !maps.Equal(was.Grants.Default, next.Grants.Default) {
		if outdated || !was.Wanted() || t.outgrown(was) {
			return nil
		}
		kept = *was
		spreads := t.unpinnedSpreads()
		for w := range was.Grants.Pinned() {
			spreads[w] = was.Grants.Of[w].Spread
		}
		t.predict(&kept, spreads)
		if kept.Worthwhile = kept.Worthwhile || kept.won >= t.minGain()/2 && t.keepsLosses(&kept); !kept.Wanted() || next.won-kept.won > worthChanging {
			return nil
		}
	} else if was.Wanted() && kept.won >= t.minGain()/2 && t.keepsLosses(&kept) {
		kept.Worthwhile = true
	}
	if kept.Grants = was.Grants; kept.Wanted() != was.Wanted() {
		return nil
	}
	for w, outlook := range kept.Outlook {
		outlook.Loaded, outlook.Unpinned = was.Outlook[w].Loaded, next.Outlook[w].Unpinned
	}
	return &kept
}

// keepThrottles takes over the throttles of each domain whose workloads and masks are all as they were.
func keepThrottles(next, was *grant.Set) {
	changed := map[int]bool{}
	for _, pair := range [][2]*grant.Set{{next, was}, {was, next}} {
		for w, g := range pair[0].Of {
			other, ok := pair[1].Of[w]
			for domain, cpus := range g.Spread {
				changed[domain] = changed[domain] || cpus > 0 && (!ok || other.Shares[domain].Mask != g.Shares[domain].Mask)
			}
		}
	}
	for w, g := range next.Of {
		for domain, cpus := range g.Spread {
			if cpus > 0 && !changed[domain] {
				g.Shares[domain] = was.Of[w].Shares[domain]
			}
		}
	}
}

func (t *task) fair() bool { return planner.Objective(t.settings.Objective) == planner.Fairness }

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
	if t.settings.MinGain == config.Automatic {
		return max(t.threshold(leastShare), leastGain)
	}
	return float64(t.settings.MinGain)
}

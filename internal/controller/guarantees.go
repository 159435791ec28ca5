package controller

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/fixed"
	"github.com/cachepartd/cachepartd/internal/model"
)

// breachTicks is how long a guarantee must go unkept for that to be an event. A workload's first plan takes less.
const breachTicks = 3

// breach is a guarantee that has not been kept since some time.
type breach struct {
	since    time.Time
	recorded bool
}

// guarantees lists those that apply to something that runs, each with why it is not being kept.
func (s State) guarantees(now time.Time) []model.Guarantee {
	var all []model.Guarantee
	for _, g := range s.snapshot.Guarantees {
		g.Breach = cmp.Or(s.whyNotFixing(now), s.unfixed, g.Breach, s.withheld[g.Owner])
		if g.Key == config.MaxBandwidthKey {
			g.Breach = cmp.Or(g.Breach, s.rateBreach(g.Owner))
		}
		all = append(all, g)
	}
	for _, w := range s.snapshot.Workloads {
		ways, owner := w.Policy.MinWays, model.Owner{Rule: w.Policy.Rule}
		if w.Policy.AskedWays > 0 {
			ways, owner = w.Policy.AskedWays, model.Owner{Pod: w.Container.PodName()}
		}
		if ways > 0 {
			value := config.CacheSize{Ways: ways}.String()
			all = append(all, model.Guarantee{Owner: owner, Key: config.MinWaysKey, Value: value, Workload: w.Name, Breach: s.minWaysBreach(w, ways, now)})
		}
	}
	return all
}

func (s State) minWaysBreach(w model.Workload, ways int, now time.Time) string {
	outlook := s.plan.Outlook[w.ID]
	oversized := fixed.Oversized(s.snapshot.WithoutFixed().Machine, ways)
	switch {
	case oversized != "":
		return oversized
	case w.Reserved:
		return cmp.Or(s.whyNotFixing(now), s.unfixed, s.reservedShortfall(w, ways))
	case s.orders.Settings.DryRun:
		return dryRunChangesNothing
	case s.Obstacle() != "" || s.fault != "":
		return cmp.Or(s.Obstacle(), s.fault)
	case s.snapshot.Machine.NoMasks != "":
		return needsMasks + s.snapshot.Machine.NoMasks
	case !w.Managed():
		return "it is left alone: " + w.Unmanaged
	case w.Policy.MinWays < ways:
		return fmt.Sprintf("it gets %d, because annotations may hold only half of a cache in all", w.Policy.MinWays)
	case s.withdrawal.rest.Holds(now):
		return "the plan that kept it was withdrawn"
	case outlook.Shortfall != "":
		return outlook.Shortfall
	case !outlook.Modelled || !s.inForce(now).Exists():
		return "no plan with it is in force yet"
	}
	return s.intruder(w)
}

func (s State) reservedShortfall(w model.Workload, ways int) string {
	class, _ := s.snapshot.FixedClassOf(w.Owner)
	for domain, share := range s.snapshot.Fixed[class].Domains {
		if w.RunsIn(domain) && share.Reserved.Count() < ways {
			return fmt.Sprintf("it has only the %d ways of its reserved_cache", share.Reserved.Count())
		}
	}
	return ""
}

// intruder names a busy workload that the plan knows nothing of, and that can fill the guaranteed ways. It is "" if there is none.
func (s State) intruder(w model.Workload) string {
	m, grants := s.snapshot.Machine, s.snapshot.WithFixed(s.plan.Grants)
	for _, other := range s.snapshot.Workloads {
		if other.Managed() || other.Foreign || !s.plan.Outlook[other.ID].UsesCache {
			continue
		}
		for domain := range m.Domains {
			own := grants.Mask(m, w.ID, domain)
			private := own &^ grants.Mask(m, other.ID, domain)
			if w.RunsIn(domain) && other.RunsIn(domain) && private.Count() < w.Policy.MinWays && private != own {
				return other.Name + " is left alone, and can fill its ways; use reserved_cache, or set confine_default"
			}
		}
	}
	return ""
}

// noteWithheld finds the fixed classes that lack a thread, because it is someone else's.
func (t *turn) noteWithheld() {
	t.withheld = map[model.Owner]string{}
	for _, class := range t.snapshot.Fixed {
		processes := slices.Clone(class.Processes)
		for _, thread := range class.Split {
			processes = append(processes, thread.Process)
		}
		for _, process := range processes {
			if why := t.seen.Withheld[process]; why != "" {
				t.withheld[class.Owner] = fmt.Sprintf("a thread of process %d is left alone: %s", process.PID, why)
				break
			}
		}
	}
}

// reviewGuarantees records those that have gone unkept for some ticks, and those of them that are kept again.
func (t *turn) reviewGuarantees() {
	if !t.seen.Ticked && t.seen.Failure == nil {
		return
	}
	if t.seen.Ticked {
		t.noteWithheld()
	}
	var broken, mended []model.Guarantee
	breaches := map[string]breach{}
	for _, g := range t.guarantees(t.now) {
		b := t.breaches[g.String()]
		if g.Breach == "" {
			if b.recorded {
				mended = append(mended, g)
			}
			continue
		}
		b.since = cmp.Or(b.since, t.now)
		if !b.recorded && t.now.Sub(b.since) >= breachTicks*t.settings.Interval {
			b.recorded, broken = true, append(broken, g)
		}
		breaches[g.String()] = b
	}
	t.breaches = breaches
	t.tellOf(broken, slog.LevelWarn, "a guarantee is not kept")
	t.tellOf(mended, slog.LevelInfo, "a guarantee is kept again")
}

func (t *turn) tellOf(guarantees []model.Guarantee, level slog.Level, message string) {
	if len(guarantees) == 0 {
		return
	}
	var texts []string
	var ids []model.WorkloadID
	for _, g := range guarantees {
		texts = append(texts, describe(g))
		for _, w := range t.snapshot.Workloads {
			if w.Name == g.Workload || g.Workload == "" && w.Owner == g.Owner {
				ids = append(ids, w.ID)
			}
		}
	}
	slices.Sort(ids)
	t.log(level, message, "guarantee", some(texts, "; "))
	t.record(model.EventGuarantee, some(texts, "; "), slices.Compact(ids))
}

func describe(g model.Guarantee) string {
	if g.Breach == "" {
		return g.String() + " is kept again"
	}
	return g.String() + " is not kept: " + g.Breach
}

// breachNotes has one for each of the first few guarantees that are not kept.
func breachNotes(guarantees []model.Guarantee) []string {
	const most = 8
	var notes []string
	for _, g := range guarantees {
		if g.Breach != "" {
			notes = append(notes, describe(g))
		}
	}
	if len(notes) > most {
		return append(notes[:most], fmt.Sprintf("%d more guarantees are not kept; --json lists them all", len(notes)-most))
	}
	return notes
}

// awaitsMinWays reports whether a rule guarantees ways to a workload that the plan was not made for.
func (t *turn) awaitsMinWays(p model.Plan) bool {
	if model.CapabilitiesOf(t.snapshot.Machine).Placement {
		return false
	}
	return slices.ContainsFunc(t.snapshot.Workloads, func(w model.Workload) bool {
		return w.Managed() && w.Policy.MinWays > 0 && w.Policy.AskedWays == 0 && !p.Outlook[w.ID].Modelled
	})
}

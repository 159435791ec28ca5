package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
)

// waivers says, of each workload whose min_ways a plan does without, why that does not fit.
type waivers map[model.WorkloadID]string

// ruledWays is the workload's min_ways, unless that is waived or no mask could keep it.
func (t *task) ruledWays(w *model.Workload) int {
	if t.waived[w.ID] != "" || t.placesAlone() {
		return 0
	}
	return w.Policy.MinWays
}

// minWays is what the workload is to be guaranteed, by its rule or by its floor.
func (t *task) minWays(w *model.Workload) float64 {
	if t.waivesFloors {
		return float64(t.ruledWays(w))
	}
	return max(float64(t.ruledWays(w)), t.Limits[w.ID].Floor)
}

// solve gives the rules' min_ways the first claim on the ways. Where those do not all fit, the earlier rule wins.
func (t *task) solve() (Plan, error) {
	t.waived = nil
	if t.placesAlone() {
		return t.solveWithFloors()
	}
	if t.mayAllFit() {
		best, err := t.solveWithFloors()
		if err != nil || best.HasMinWays || len(t.unfitting()) == 0 {
			return best, err
		}
	}
	t.waived = t.unfitting()
	return t.solveWithFloors()
}

// mayAllFit is false where the guarantees add up to more than all domains have. The planner would take seconds to find that.
func (t *task) mayAllFit() bool {
	room := 0
	for _, d := range t.Machine.Domains {
		room += d.Ways.Count()
	}
	for _, w := range t.workloads {
		room -= w.Policy.MinWays
	}
	return room >= 0
}

// solveWithFloors plans with the workloads' floors, or without them where they do not fit beside the min_ways.
func (t *task) solveWithFloors() (Plan, error) {
	t.waivesFloors = false
	best, err := t.choosePins()
	hasFloors := slices.ContainsFunc(t.workloads, func(w *model.Workload) bool { return t.Limits[w.ID].Floor > 0 })
	if err != nil || best.Trouble == "" || !hasFloors {
		return best, err
	}
	t.waivesFloors = true
	return t.choosePins()
}

// unfitting gives each guarantee in turn a class of its own where its workload runs, and waives those left without.
// Under one rule a busy workload comes before a quiet one, and then the older.
func (t *task) unfitting() waivers {
	type taken struct{ ways, classes int }
	precedence := func(w *model.Workload) []int {
		quiet := 0
		if w.Quiet {
			quiet = 1
		}
		return []int{min(w.Policy.AskedWays, 1), w.Policy.Rule, quiet}
	}
	guaranteed := slices.DeleteFunc(slices.Clone(t.workloads), func(w *model.Workload) bool { return w.Policy.MinWays == 0 })
	slices.SortStableFunc(guaranteed, func(a, b *model.Workload) int { return slices.Compare(precedence(a), precedence(b)) })
	waived, used := waivers{}, make([]taken, len(t.Machine.Domains))
	for _, w := range guaranteed {
		parts, ways := t.parts(spreads{w.ID: w.Spread}), max(w.Policy.MinWays, t.Machine.MinBits)
		for _, p := range parts {
			d := t.Machine.Domains[p.domain]
			switch left := d.Ways.Count() - used[p.domain].ways - t.Machine.MinBits; {
			case ways > t.capOf(p):
				waived[w.ID] = fmt.Sprintf("its max_cache allows %d ways", t.capOf(p))
			case ways > left:
				waived[w.ID] = fmt.Sprintf("earlier guarantees and all other work leave %d ways of domain %d", max(left, 0), d.ID)
			case used[p.domain].classes+1 >= max(t.Machine.Classes, 2):
				waived[w.ID] = fmt.Sprintf("earlier guarantees have taken the classes of domain %d", d.ID)
			}
		}
		for _, p := range parts {
			if waived[w.ID] == "" {
				used[p.domain] = taken{used[p.domain].ways + ways, used[p.domain].classes + 1}
			}
		}
	}
	return waived
}

// whyUnkept is the planner's reason, unless a min_ways exceeds the cache. The planner sees such a one cut to size.
func (t *task) whyUnkept(parts []part, unkept error) string {
	for _, p := range parts {
		if ways := t.ruledWays(p.Workload); ways > t.Machine.Ways {
			return fmt.Sprintf("%s asks for %d ways, which is more than the cache has; lower it", p.Name, ways)
		}
	}
	return unkept.Error()
}

func (t *task) capOf(p part) int {
	if class, capped := t.Snapshot.FixedClassOf(p.Owner); capped {
		return cmp.Or(t.Snapshot.Fixed[class].Domains[p.domain].MaxWays, cbm.MaxWays)
	}
	return cbm.MaxWays
}

// shortfall says why the workload is not expected to hold its min_ways, or is "".
func (t *task) shortfall(w *model.Workload, o model.Outlook) string {
	if holds(o, float64(w.Policy.MinWays)) {
		return ""
	}
	return cmp.Or(t.waived[w.ID], fmt.Sprintf("no plan was found that gives it more than %.1f ways", o.With.Ways))
}

// holds reports whether the model expects the workload to hold that many ways wherever it runs. The tolerance
// lets a quiet neighbour join its class.
func holds(o model.Outlook, ways float64) bool {
	const tolerance = 0.95
	for _, held := range o.With.ByDomain {
		if held < tolerance*ways {
			return false
		}
	}
	return true
}

// crowdMask keeps the default group out of the guaranteed classes' ways. Where those have all, it leaves them as many
// as they are guaranteed. It is 0 where the domain has no guarantee, or no room.
func (t *task) crowdMask(domain int, classes []class) cbm.Mask {
	usable := t.Machine.Domains[domain].Ways
	outsideClasses, outsideGuarantees := usable, usable
	for _, c := range classes {
		ways := 0
		for _, p := range c.members {
			ways += t.ruledWays(p.Workload)
		}
		if ways > 0 {
			outsideClasses &^= c.Mask
			outsideGuarantees &^= cbm.Run(c.Mask.Low(), min(ways, c.Mask.Count()))
		}
	}
	mask := cmp.Or(outsideClasses, outsideGuarantees).LongestRun()
	if mask == usable || mask.Count() < t.Machine.MinBits {
		return 0
	}
	return mask
}

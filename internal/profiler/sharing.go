package profiler

import (
	"math"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Shared data is held once in each domain, so gathering a workload pays only if its threads share.
// A probe of sharing changes how many of its CPUs are in one domain, and reads one point of the curve again.
// If the miss ratio stays, they share.

const (
	// leastRegrouping is the factor by which the CPUs must change for the difference to show.
	leastRegrouping = 1.3
	// leastContrast is the share of its misses by which the two answers must differ.
	leastContrast = 0.04
)

// Covers reports whether the curve was measured on so nearly that many CPUs that it holds for them
// whether or not they share data. No probe could tell the difference.
func (p *Profile) Covers(cpus float64) bool { return cpus < leastRegrouping*p.CPUs }

// sharingProbes chooses probes for different domains.
func (p *Profiler) sharingProbes(s observe.Snapshot, inForce *grant.Set, now time.Time) (batch []*probe) {
	if len(s.Machine.Domains) == 1 {
		return nil
	}
	waiting := slices.DeleteFunc(slices.Clone(s.Managed), func(w *observe.Workload) bool {
		st := p.states[w]
		return st == nil || st.natural == nil || !w.Managed() || st.profile == nil || !st.profile.Measured || st.profile.SharingMeasured || st.sharingTried ||
			st.wantsSweep || !st.profile.Sensitive() || w.Demand < severalCPUs || w.Policy.MaxLoss == 0 || w.WhyUnpinnable(s.Machine) != ""
	})
	for _, w := range byUrgency(waiting) {
		for _, domain := range observe.ByPresence(w.Spread) {
			if !p.free(s.Machine, batch, w, domain, now) {
				continue
			}
			if next := p.regrouped(s, inForce, w, domain); next != nil {
				batch = append(batch, next)
				break
			}
		}
	}
	return batch
}

// regrouped is a probe at the size where the two answers differ most, or nil.
func (p *Profiler) regrouped(s observe.Snapshot, inForce *grant.Set, w *observe.Workload, domain int) *probe {
	profile, m := p.states[w].profile, s.Machine
	pin, cpus := regroup(m, w, domain, max(profile.CPUs, 1))
	next := p.prepare(s, inForce, w, domain)
	if pin.Empty() || next == nil {
		return nil
	}
	r, best, dilution := next.Range, leastContrast*profile.MPKI[0], max(profile.CPUs, 1)/cpus
	r.High = 0
	for ways := next.Low; ways <= next.High; ways++ {
		size := float64(ways) * m.WaySize(domain)
		_, shared := profile.at(size)
		_, private := profile.at(size * dilution)
		if contrast := math.Abs(private - shared); contrast > best && max(size, size*dilution) <= profile.Points[len(profile.Points)-1].Ways+0.5 {
			r.Low, r.High, best = ways, ways, contrast
		}
	}
	if r.High == 0 {
		return nil
	}
	// The neighbours may be gathered elsewhere meanwhile, and then nothing drains.
	r.Loose, r.Patience = true, min(r.Patience, drainTurnovers*maxTurnoverWindows/2)
	next.Sweep, next.pin, next.cpus = NewSweep(r), pin, cpus
	return next
}

// regroup returns a pin that leaves markedly more or fewer CPUs in the domain than before, and how many.
// No thread leaves its NUMA node.
func regroup(m host.Machine, w *observe.Workload, domain int, before float64) (grant.Pin, float64) {
	d := m.Domains[domain]
	var others []host.Domain
	for _, index := range observe.ByPresence(w.Spread) {
		if other := m.Domains[index]; index != domain && other.Node == d.Node && w.Allowed.Covers(other.CPUs) {
			others = append(others, other)
		}
	}
	if len(others) == 0 || !w.Allowed.Covers(d.CPUs) || m.Domains[observe.ByPresence(w.Spread)[0]].Node != d.Node {
		return grant.Pin{}, 0
	}
	if !w.Steady {
		pin, domains := grant.Pin{CPUs: d.CPUs}, 1
		for ; float64(domains*len(d.Cores)) < w.Demand+w.Headroom() && domains <= len(others); domains++ {
			pin.CPUs = pin.CPUs.Or(others[domains-1].CPUs)
		}
		if cpus := w.Demand / float64(domains); cpus >= leastRegrouping*before && domains <= len(others) {
			return pin, cpus
		}
		return grant.Pin{}, 0
	}
	local := slices.DeleteFunc(slices.Clone(w.Busy), func(t *observe.Thread) bool {
		return t.Domain == observe.NoDomain || m.Domains[t.Domain].Node != d.Node
	})
	slices.SortStableFunc(local, func(a, b *observe.Thread) int { return distance(a, domain) - distance(b, domain) })
	count := min(len(local), len(d.Cores))
	if float64(count) < leastRegrouping*before {
		count = int(math.Round(before)) / 2
	}
	if count == 0 || count > len(local) {
		return grant.Pin{}, 0
	}
	pin, elsewhere := grant.Pin{Threads: map[*observe.Thread]cpuset.Set{}}, cpuset.Set{}
	for _, other := range others {
		elsewhere = elsewhere.Or(other.CPUs)
	}
	for i, t := range local {
		if pin.Threads[t] = d.CPUs; i >= count {
			pin.Threads[t] = elsewhere
		}
	}
	return pin, float64(count)
}

func distance(t *observe.Thread, domain int) int {
	if t.Domain == domain {
		return 0
	}
	return 1
}

// finishSharing places the point between what sharing and what private data would give.
func (r *round) finishSharing(st *state, p *probe, points []Point) {
	if st.sharingTried = true; len(points) == 0 || st.profile == nil {
		return
	}
	profile, point := *st.profile, points[0]
	if r.HasEvents(r.snapshot.Machine) { // the phase may have changed
		point.MPKI *= mean(profile.Points, func(q Point) float64 { return q.APKI }) / max(point.APKI, 1e-6)
	}
	_, shared := profile.at(point.Ways)
	_, private := profile.at(min(point.Ways*max(profile.CPUs, 1)/p.cpus, float64(len(profile.IPC))))
	r.log.Debug("sharing probed", "workload", p.target.Name, "cpus", p.cpus, "point", point, "if_shared", shared, "if_private", private)
	if math.Abs(private-shared) < leastContrast/2*profile.MPKI[0] {
		return
	}
	const deadZone = 0.25 // an answer this near to either end is that end, within the error of one point
	part := (private - point.MPKI) / (private - shared)
	profile.Sharing, profile.SharingMeasured = min(max((part-deadZone)/(1-2*deadZone), 0), 1), true
	st.profile = &profile
	r.store.Add(identify(p.target), r.snapshot.Machine.WayBytes, st.profile)
}

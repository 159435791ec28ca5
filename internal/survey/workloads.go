package survey

import (
	"cmp"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

const (
	// noticeableLoss is the share of its speed that makes a workload a victim. Even a stream may lose a few percent.
	noticeableLoss = 0.05
	// noticeableBlame is the part of a loss that makes a neighbour worth naming.
	noticeableBlame = 0.1
)

// figures is some values of one figure, without those that are not known.
type figures []float64

func figuresOf[T any](items []T, figure func(T) *float64) figures {
	var known figures
	for _, item := range items {
		if value := figure(item); value != nil {
			known = append(known, *value)
		}
	}
	return known
}

func (f figures) sum() (sum float64) {
	for _, value := range f {
		sum += value
	}
	return sum
}

func (f figures) mean() *float64 {
	if len(f) == 0 {
		return nil
	}
	return new(f.sum() / float64(len(f)))
}

// quantile is nil without values.
func (f figures) quantile(share float64) *float64 {
	if len(f) == 0 {
		return nil
	}
	return new(slices.Sorted(slices.Values(f))[int(share*float64(len(f)-1)+0.5)])
}

func (f figures) median() *float64 { return f.quantile(0.5) }

func orZero(value *float64) float64 { return *cmp.Or(value, new(0.0)) }

// summed is a workload over all samples.
type summed struct {
	status.SurveyWorkload
	blame map[string]float64 // the part of its CacheLoss that is due to each neighbour
}

func (s summed) loss() float64 { return orZero(s.CacheLoss) + orZero(s.SpreadLoss) }

// sumWorkloads lists the busiest first.
func sumWorkloads(samples []status.Sample) []summed {
	byName := map[string][]status.SampledWorkload{}
	for _, sample := range samples {
		for _, w := range sample.Workloads {
			byName[w.Name] = append(byName[w.Name], w)
		}
	}
	var all []summed
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		all = append(all, sumWorkload(byName[name], len(samples)))
	}
	slices.SortStableFunc(all, func(a, b summed) int { return cmp.Compare(b.CPUs, a.CPUs) })
	return all
}

// sumWorkload takes the median of the losses. Their mean would make a victim of a stream, which a few draws take to need cache.
func sumWorkload(seen []status.SampledWorkload, samples int) summed {
	type workload = status.SampledWorkload
	of := func(figure func(workload) *float64) figures { return figuresOf(seen, figure) }
	s := summed{blame: map[string]float64{}, SurveyWorkload: status.SurveyWorkload{
		Name:           seen[0].Name,
		CPUs:           of(func(w workload) *float64 { return &w.CPUs }).sum() / float64(samples),
		Used:           of(func(w workload) *float64 { return &w.Used }).sum() / float64(samples),
		Steal:          of(func(w workload) *float64 { return w.Steal }).mean(),
		L3s:            int(*of(func(w workload) *float64 { return new(float64(w.L3s)) }).median()),
		IPC:            of(func(w workload) *float64 { return w.IPC }).mean(),
		BytesPerSecond: of(func(w workload) *float64 { return w.BytesPerSecond }).mean(),
		CacheLoss:      of(func(w workload) *float64 { return w.CacheLoss }).median(),
		SpreadLoss:     of(func(w workload) *float64 { return w.SpreadLoss }).median(),
		Bandwidth:      bandwidthOf(seen),
	}}
	all := of(func(w workload) *float64 { return w.CacheLoss }).sum()
	for _, w := range seen {
		for name, loss := range w.Blame {
			s.blame[name] += orZero(s.CacheLoss) * loss / max(all, 1e-9)
		}
	}
	s.LosesTo = []string{}
	if s.loss() >= noticeableLoss {
		s.LosesTo = worstFirst(s.blame, noticeableBlame*orZero(s.CacheLoss))
	}
	return s
}

// bandwidthOf is the last finding that was measured, or else a suspicion that most samples have.
func bandwidthOf(seen []status.SampledWorkload) *status.Bandwidth {
	var suspicions []*status.Bandwidth
	for _, w := range slices.Backward(seen) {
		switch {
		case w.Bandwidth == nil:
		case w.Bandwidth.Evidence != status.Suspected:
			return w.Bandwidth
		case orZero(w.CacheLoss) < noticeableLoss: // Otherwise it is cache that it lacks first.
			suspicions = append(suspicions, w.Bandwidth)
		}
	}
	if 2*len(suspicions) <= len(seen) {
		return nil
	}
	return suspicions[0]
}

// worstFirst lists the names that have at least that much.
func worstFirst(amounts map[string]float64, least float64) []string {
	names := []string{}
	for _, name := range slices.Sorted(maps.Keys(amounts)) {
		if amounts[name] >= least && amounts[name] > 0 {
			names = append(names, name)
		}
	}
	slices.SortStableFunc(names, func(a, b string) int { return cmp.Compare(amounts[b], amounts[a]) })
	return names
}

// sides names the victims by the CPUs that they lose, and the aggressors by the CPUs that they cost others beyond
// what others cost them.
func sides(workloads []summed) (victims, aggressors []string) {
	lost, caused, all := map[string]float64{}, map[string]float64{}, 0.0
	for _, w := range workloads {
		blame, loss := w.blame, w.loss()
		if loss < noticeableLoss {
			blame, loss = nil, 0
		}
		if b := w.Bandwidth; b != nil && b.Evidence != status.Suspected {
			blame, loss = withBandwidth(blame, *b), loss+bandwidthLoss(*b)
		}
		lost[w.Name] = w.CPUs * loss
		for name, share := range blame {
			caused[name] += w.CPUs * share
			caused[w.Name] -= w.CPUs * share
		}
	}
	for _, cpus := range caused {
		all = max(all, cpus)
	}
	return worstFirst(lost, 0), worstFirst(caused, noticeableBlame*all)
}

func traffic(b status.Bandwidth) float64 {
	return figuresOf(b.Causes, func(c status.Cause) *float64 { return &c.BytesPerSecond }).sum()
}

func bandwidthLoss(b status.Bandwidth) float64 {
	if b.Loss != nil {
		return *b.Loss
	}
	return min(orZero(b.PerGB)*traffic(b)/1e9, 1)
}

// withBandwidth adds the loss to bandwidth, by each cause's traffic.
func withBandwidth(blame map[string]float64, b status.Bandwidth) map[string]float64 {
	all := map[string]float64{}
	maps.Copy(all, blame)
	for _, c := range b.Causes {
		all[c.Workload] += bandwidthLoss(b) * c.BytesPerSecond / traffic(b)
	}
	return all
}

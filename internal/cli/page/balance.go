package page

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
)

// mostNamed is how many winners or losers have a line of their own.
const mostNamed = 4

// item is one line of who gained or lost, or of what managing cost.
type item struct{ Name, Value, Remark string }

// winners lists those that surely gained, the most first.
func (s summary) winners() []workload {
	all := slices.DeleteFunc(slices.Clone(s.workloads), func(w workload) bool { return !w.gained() })
	slices.SortStableFunc(all, func(a, b workload) int { return cmp.Compare(b.measured.sum.Gain, a.measured.sum.Gain) })
	return all
}

// losers lists those that surely lost at some time, the most CPU time first.
func (s summary) losers() []workload {
	all := slices.DeleteFunc(slices.Clone(s.workloads), func(w workload) bool { return !w.lost.known() })
	slices.SortStableFunc(all, func(a, b workload) int { return cmp.Compare(a.lost.sum.Gain, b.lost.sum.Gain) })
	return all
}

// group is one workload, or all that have no line of their own.
type group struct {
	name string
	mean
	gainedOverall bool
}

// grouped takes workloads in the order of their means' sums. It joins those that have little of the total.
func grouped(all []workload, meanOf func(workload) mean) (groups []group, total mean) {
	const leastShare = 0.05
	for _, w := range all {
		total = total.plus(meanOf(w))
	}
	standsOut := func(w workload) bool {
		return len(groups) < mostNamed && meanOf(w).sum.Gain/total.sum.Gain >= leastShare
	}
	for len(all) == 1 || len(all) > 1 && standsOut(all[0]) {
		groups = append(groups, group{all[0].title, meanOf(all[0]), all[0].gained()})
		all = all[1:]
	}
	if len(all) == 0 {
		return groups, total
	}
	rest := group{name: view.Count(len(all), "other workload")}
	if len(groups) == 0 {
		rest.name = view.Count(len(all), "workload")
	}
	for _, w := range all {
		rest.mean = rest.plus(meanOf(w))
	}
	return append(groups, rest), total
}

// gains divides the host's CPUs among the winners by the CPU time that each was measured to win, so that they add up.
func (s summary) gains() (items []item) {
	groups, total := grouped(s.winners(), func(w workload) mean { return w.measured })
	for _, g := range groups {
		it := item{Name: g.name, Remark: portion(g.value().Gain) + " faster under a plan"}
		if !s.won.incomplete && s.won.cpus.Low > 0 {
			it.Value = amount(s.won.cpus.Gain*g.sum.Gain/total.sum.Gain) + " CPUs"
		}
		items = append(items, it)
	}
	return items
}

// prospects lists who would gain or lose most under plans that were only proposed.
func (s summary) prospects() (items []item) {
	for _, w := range s.workloads[:cardCount(s.workloads)] {
		if s.finding() == onlyProposed && w.predicted.known() {
			items = append(items, item{w.title, percent(w.predicted.value().Gain) + " predicted", "with a demand of " + w.demand()})
		}
	}
	return items
}

func (s summary) losses() (items []item) {
	groups, _ := grouped(s.losers(), func(w workload) mean { return w.lost })
	for _, g := range groups {
		it := item{g.name, portion(-g.value().Gain) + " slower", "for " + view.Duration(g.length) + " in all"}
		if g.gainedOverall {
			it.Remark += ", but faster overall"
		}
		items = append(items, it)
	}
	return append(items, s.withdrawals()...)
}

// withdrawals tells of losses that were too short for a sample to show.
func (s summary) withdrawals() []item {
	var slowed []string
	count := 0
	for _, e := range s.Events {
		if e.Kind == status.EventWithdrawal {
			slowed = append(slowed, e.Workloads...)
			count++
		}
	}
	if count == 0 {
		return nil
	}
	it := item{Name: "Withdrawn plans", Value: fmt.Sprint(count)}
	slices.Sort(slowed)
	if len(slowed) > 0 {
		it.Remark = "after slowing " + view.Some(slices.Compact(slowed))
	}
	return []item{it}
}

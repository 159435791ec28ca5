package plan

import (
	"maps"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// piece is what is placed as one: a whole workload, a part of one that is larger than a domain, or one thread.
type piece struct {
	part
	threads  []model.Thread // nil for a pool, whose threads are pinned together
	headroom float64
}

// pieces is nil for a workload that nothing is to be won by moving, or nothing known.
func (t *task) pieces(w *model.Workload) []piece {
	curve := t.Curves[w.ID]
	together := slices.Max(w.Spread) >= (1-model.Trace)*model.Sum(w.Spread) || !w.Steady && curve.Covers(w.Demand)
	shares := curve.Sharing >= 0.5 && (curve.SharingMeasured || together)
	untried := w.IsNew(t.Now) && len(curve.Points) == 1
	guessed := !curve.Measured && (curve.Sensitive() || untried)
	if t.placesAlone() { // Only a move can correct a guess here.
		guessed, shares = false, curve.Sharing >= 0.5
	}
	switch {
	case guessed && !t.Settings.DryRun: // A guess is not worth a move.
		return nil
	case !w.Steady && t.placesAlone() && t.usesCache(*w): // Only a pin keeps it away from others.
		return t.poolPieces(w)
	case !w.Steady && (!curve.Sensitive() || !shares && !together):
		return nil
	case !w.Steady:
		return t.poolPieces(w)
	case len(w.Busy) == 1 || !curve.Sensitive() || curve.Sharing < 0.5:
		return t.threadPieces(w)
	case shares:
		return t.teamPieces(w)
	}
	return nil
}

// threadPieces starts from the threads' homes unless the current plan has pins, since a probe may just have moved them.
func (t *task) threadPieces(w *model.Workload) (pieces []piece) {
	placed := t.current.Wanted() && len(t.current.Grants.Pinned()) > 0
	for _, thread := range w.Busy {
		domain := thread.Home
		if placed {
			domain = thread.Domain
		}
		if domain != model.NoDomain {
			pieces = append(pieces, piece{part: part{Workload: w, domain: domain, cpus: thread.Demand}, threads: []model.Thread{thread}})
		}
	}
	return pieces
}

// room is the cores of the largest domain that the workload may use.
func (t *task) room(w *model.Workload) float64 {
	most := 1.0
	for i, d := range t.Machine.Domains {
		if w.Allowed.Covers(d.CPUs) {
			most = max(most, float64(len(d.Cores))-t.others[i])
		}
	}
	return most + planner.Slack
}

// poolPieces divides a pool among as few domains as hold it, starting from those where most of it runs.
func (t *task) poolPieces(w *model.Workload) (pieces []piece) {
	count := math.Ceil((w.Demand + w.Headroom()) / t.room(w))
	domains := model.ByPresence(w.Spread)
	domains = slices.DeleteFunc(slices.Clone(domains), func(i int) bool {
		return t.Machine.Domains[i].Node != t.Machine.Domains[domains[0]].Node || !w.Allowed.Covers(t.Machine.Domains[i].CPUs)
	})
	if int(count) > len(domains) {
		return nil
	}
	for _, domain := range domains[:int(count)] {
		pieces = append(pieces, piece{part: part{Workload: w, domain: domain, cpus: w.Demand / count}, headroom: w.Headroom() / count})
	}
	return pieces
}

// teamPieces does the same for steady threads that share data. Each stays on its NUMA node, unless cross_node is set.
func (t *task) teamPieces(w *model.Workload) (pieces []piece) {
	byNode := map[int][]piece{}
	for _, p := range t.threadPieces(w) {
		node := t.Machine.Domains[p.domain].Node
		if t.Settings.CrossNode {
			node = 0
		}
		byNode[node] = append(byNode[node], p)
	}
	for _, node := range slices.Sorted(maps.Keys(byNode)) {
		members := byNode[node]
		slices.SortStableFunc(members, func(a, b piece) int { return a.domain - b.domain })
		count := int(math.Ceil(float64(len(members)) / math.Floor(t.room(w))))
		for i := range count {
			gathered, spread := piece{part: part{Workload: w}}, make([]float64, len(t.others))
			for _, p := range members[i*len(members)/count : (i+1)*len(members)/count] {
				gathered.cpus, gathered.threads = gathered.cpus+p.cpus, append(gathered.threads, p.threads...)
				spread[p.domain] += p.cpus
			}
			gathered.domain = model.ByPresence(spread)[0]
			pieces = append(pieces, gathered)
		}
	}
	// Most threads of a pool are idle, and one that takes over from a busy one must have the pin already.
	if isPool := w.Threads > 2*len(w.Busy); isPool && len(pieces) == 1 {
		pieces[0].threads = nil
	}
	return pieces
}

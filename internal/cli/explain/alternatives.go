package explain

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

// Alternative is what the model predicts of another choice, as shares over the plan.
type Alternative struct {
	Change    string  `json:"change"`
	Speed     float64 `json:"predicted_speed_change"` // the thread's own
	Objective float64 `json:"predicted_objective_change"`
}

// trial is the plan in the planner's terms, with one thread to ask about.
type trial struct {
	problem planner.Problem
	options planner.Options
	ids     []int // of the domains
	seats   []planner.Seat
	letters map[planner.Seat]rune
	thread  int
	planned planner.Prediction
}

// alternatives gives the best of each kind of change. It gives none while the decision and the status disagree.
func alternatives(s status.Status, t status.Thread, decision *planfile.File) []Alternative {
	try, ok := newTrial(s, t, decision)
	if !ok {
		return nil
	}
	var wider, narrower, joined []Alternative
	own := try.seats[try.thread]
	for _, other := range try.classes() {
		if other == own {
			continue
		}
		letter, least := try.letters[other], max(try.problem.Machine.MinBits, 1)
		if other.Mask.Count() > least {
			wider = append(wider, try.rate(fmt.Sprintf("its class takes a way from class %c", letter), try.shifted(other, own, 1)))
		}
		if own.Mask.Count() > least {
			narrower = append(narrower, try.rate(fmt.Sprintf("its class gives a way to class %c", letter), try.shifted(own, other, 1)))
		}
		joined = append(joined, try.rate(fmt.Sprintf("it joins class %c", letter), try.joining(other)))
	}
	var best []Alternative
	for _, kind := range [][]Alternative{wider, narrower, joined, try.elsewhere()} {
		if len(kind) > 0 {
			best = append(best, slices.MaxFunc(kind, func(a, b Alternative) int { return cmp.Compare(a.Objective, b.Objective) }))
		}
	}
	return best
}

func newTrial(s status.Status, t status.Thread, decision *planfile.File) (*trial, bool) {
	if decision == nil {
		return nil, false
	}
	problem, err := decision.Problem()
	try := &trial{problem: problem, options: decision.Options.Over(planner.Options{}), letters: map[planner.Seat]rune{}, thread: -1}
	for _, d := range decision.Machine.PerDomain {
		try.ids = append(try.ids, *cmp.Or(d.ID, new(0)))
	}
	for i, planned := range decision.Threads {
		now, _ := s.Find(planned.TID)
		if now.Class == nil || !slices.Contains(try.ids, *now.Domain) {
			return nil, false
		}
		seat := planner.Seat{Domain: slices.Index(try.ids, *now.Domain), Mask: *now.Mask}
		try.seats, try.letters[seat] = append(try.seats, seat), view.Letter(*now.Class)
		if planned.TID == t.TID {
			try.thread = i
		}
	}
	if err != nil || try.thread < 0 {
		return nil, false
	}
	try.planned = planner.Predict(problem, try.seats)
	return try, true
}

func (try *trial) rate(change string, seats []planner.Seat) Alternative {
	score := func(p planner.Prediction) float64 { return try.options.Objective.Score(try.problem.Threads, p.Speeds) }
	other := planner.Predict(try.problem, seats)
	return Alternative{change, other.Speeds[try.thread]/try.planned.Speeds[try.thread] - 1, score(other)/score(try.planned) - 1}
}

// classes lists those of the thread's domain, lowest ways first.
func (try *trial) classes() []planner.Seat {
	classes := slices.DeleteFunc(slices.Clone(try.seats), func(s planner.Seat) bool { return s.Domain != try.seats[try.thread].Domain })
	slices.SortFunc(classes, func(a, b planner.Seat) int { return cmp.Compare(a.Mask, b.Mask) })
	return slices.Compact(classes)
}

// shifted is the seats after one class has given ways to another.
func (try *trial) shifted(from, to planner.Seat, ways int) []planner.Seat {
	seats, classes := slices.Clone(try.seats), try.classes()
	low := classes[0].Mask.Low()
	for _, class := range classes {
		width := class.Mask.Count() + map[planner.Seat]int{from: -ways, to: ways}[class]
		for i := range seats {
			if try.seats[i] == class {
				seats[i].Mask = cbm.Run(low, width)
			}
		}
		low += width
	}
	return seats
}

// joining takes the thread's ways along if it had them to itself.
func (try *trial) joining(other planner.Seat) []planner.Seat {
	own, ways := try.seats[try.thread], 0
	if !slices.Contains(slices.Delete(slices.Clone(try.seats), try.thread, try.thread+1), own) {
		ways = own.Mask.Count()
	}
	seats := try.shifted(own, other, ways)
	seats[try.thread] = seats[slices.Index(try.seats, other)]
	return seats
}

// elsewhere replans with the thread held on each other domain that it may use.
func (try *trial) elsewhere() (found []Alternative) {
	t, domains := try.problem.Threads[try.thread], try.problem.Machine.Domains
	here := try.seats[try.thread].Domain
	for _, domain := range t.Allowed {
		if t.Fixed || domain == here || !try.options.CrossNode && domains[domain].Node != domains[here].Node {
			continue
		}
		held := planner.Problem{Machine: try.problem.Machine, Threads: slices.Clone(try.problem.Threads)}
		for i := range held.Threads {
			held.Threads[i].Now = try.seats[i]
		}
		held.Threads[try.thread].Now, held.Threads[try.thread].Fixed = planner.Seat{Domain: domain}, true
		if seats, err := planner.Replan(held, try.options); err == nil {
			found = append(found, try.rate(fmt.Sprintf("it moves to domain %d, and the rest is replanned", try.ids[domain]), seats))
		}
	}
	return found
}

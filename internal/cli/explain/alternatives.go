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
	Speed     float64 `json:"predicted_speed_change"` // the workload's own
	Objective float64 `json:"predicted_objective_change"`
}

// whatIf is the plan in the planner's terms, with one workload to ask about. Each of the planner's threads is
// a workload's part in one domain.
type whatIf struct {
	problem     planner.Problem
	options     planner.Options
	ids         []int // of the domains
	assignments []planner.Assignment
	letters     map[planner.Assignment]rune
	parts       []int // the workload's
	thread      int   // the largest of them
	planned     planner.Prediction
}

// alternatives gives the best of each kind of change. It gives none while the decision and the status disagree.
func alternatives(s status.Status, name string, decision *planfile.File) []Alternative {
	try, ok := newWhatIf(s, name, decision)
	if !ok {
		return nil
	}
	var wider, narrower, joined []Alternative
	own, where := try.assignments[try.thread], ""
	if len(try.parts) > 1 {
		where = fmt.Sprintf("on domain %d ", try.ids[own.Domain])
	}
	for _, other := range try.classes() {
		if other == own || other.Mask&own.Mask != 0 {
			continue
		}
		letter, least := try.letters[other], max(try.problem.Machine.MinBits, 1)
		if other.Mask.Count() > least {
			wider = append(wider, try.rate(fmt.Sprintf("%sits class takes a way from class %c", where, letter), try.shifted(other, own, 1)))
		}
		if own.Mask.Count() > least {
			narrower = append(narrower, try.rate(fmt.Sprintf("%sits class gives a way to class %c", where, letter), try.shifted(own, other, 1)))
		}
		joined = append(joined, try.rate(fmt.Sprintf("%sit joins class %c", where, letter), try.joining(other)))
	}
	var best []Alternative
	for _, kind := range [][]Alternative{wider, narrower, joined, try.elsewhere()} {
		if len(kind) > 0 {
			best = append(best, slices.MaxFunc(kind, func(a, b Alternative) int { return cmp.Compare(a.Objective, b.Objective) }))
		}
	}
	return best
}

func newWhatIf(s status.Status, name string, decision *planfile.File) (*whatIf, bool) {
	if decision == nil {
		return nil, false
	}
	problem, err := decision.Problem()
	try := &whatIf{problem: problem, options: decision.Options.Over(planner.Options{}), letters: map[planner.Assignment]rune{}}
	for _, d := range decision.Machine.PerDomain {
		try.ids = append(try.ids, *cmp.Or(d.ID, new(0)))
	}
	if err != nil || len(try.ids) != len(problem.Machine.Domains) {
		return nil, false
	}
	for i, part := range problem.Threads {
		class, ok := classOf(s, part.Name, try.ids[max(part.Now.Domain, 0)])
		if !ok {
			return nil, false
		}
		assignment := planner.Assignment{Domain: part.Now.Domain, Mask: class.Mask}
		try.assignments = append(try.assignments, assignment)
		try.letters[assignment] = view.Letter(class.Class)
		if part.Name == name {
			try.parts = append(try.parts, i)
		}
	}
	if try.parts == nil {
		return nil, false
	}
	try.thread = slices.MaxFunc(try.parts, func(a, b int) int { return cmp.Compare(problem.Threads[a].Demand, problem.Threads[b].Demand) })
	try.planned = planner.Predict(problem, try.assignments)
	return try, true
}

// classOf is false if the workload has no class of its own in the domain with that ID.
func classOf(s status.Status, name string, domain int) (status.Class, bool) {
	w, _ := s.Workload(name)
	for _, d := range s.Domains {
		for _, class := range d.Classes {
			if d.ID == domain && w.Class != nil && class.Class == *w.Class {
				return class, true
			}
		}
	}
	return status.Class{}, false
}

func (try *whatIf) rate(change string, assignments []planner.Assignment) Alternative {
	score := func(p planner.Prediction) float64 { return try.options.Objective.Score(try.problem.Threads, p.Speeds) }
	other := planner.Predict(try.problem, assignments)
	var after, before float64
	for _, i := range try.parts {
		demand := try.problem.Threads[i].Demand
		after += demand * other.Speeds[i]
		before += demand * try.planned.Speeds[i]
	}
	return Alternative{change, after/before - 1, score(other)/score(try.planned) - 1}
}

// classes lists those of the thread's domain, lowest ways first.
func (try *whatIf) classes() []planner.Assignment {
	classes := slices.DeleteFunc(slices.Clone(try.assignments), func(s planner.Assignment) bool { return s.Domain != try.assignments[try.thread].Domain })
	slices.SortFunc(classes, func(a, b planner.Assignment) int { return cmp.Compare(a.Mask, b.Mask) })
	return slices.Compact(classes)
}

// shifted is the assignments after one class has given ways to another.
func (try *whatIf) shifted(from, to planner.Assignment, ways int) []planner.Assignment {
	assignments, classes := slices.Clone(try.assignments), try.classes()
	low := classes[0].Mask.Low()
	for _, class := range classes {
		width := class.Mask.Count() + map[planner.Assignment]int{from: -ways, to: ways}[class]
		for i := range assignments {
			if try.assignments[i] == class {
				assignments[i].Mask = cbm.Run(low, width)
			}
		}
		low += width
	}
	return assignments
}

// joining takes the thread's ways along if it had them to itself.
func (try *whatIf) joining(other planner.Assignment) []planner.Assignment {
	own, ways := try.assignments[try.thread], 0
	if !slices.Contains(slices.Delete(slices.Clone(try.assignments), try.thread, try.thread+1), own) {
		ways = own.Mask.Count()
	}
	assignments := try.shifted(own, other, ways)
	assignments[try.thread] = assignments[slices.Index(try.assignments, other)]
	return assignments
}

// elsewhere replans with the thread held on each other domain that it may use.
func (try *whatIf) elsewhere() (found []Alternative) {
	t, domains := try.problem.Threads[try.thread], try.problem.Machine.Domains
	here := try.assignments[try.thread].Domain
	for _, domain := range t.Allowed {
		if domain == here || !try.options.CrossNode && domains[domain].Node != domains[here].Node {
			continue
		}
		held := planner.Problem{Machine: try.problem.Machine, Threads: slices.Clone(try.problem.Threads)}
		for i := range held.Threads {
			held.Threads[i].Now = try.assignments[i]
		}
		held.Threads[try.thread].Now, held.Threads[try.thread].Fixed = planner.Assignment{Domain: domain}, true
		if assignments, err := planner.Replan(held, try.options); err == nil {
			found = append(found, try.rate(fmt.Sprintf("it moves to domain %d, and ways are shared anew", try.ids[domain]), assignments))
		}
	}
	return found
}

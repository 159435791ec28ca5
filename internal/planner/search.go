package planner

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// search is a plan in the making. Its state is which class each thread is in;
// the widths of a domain's classes are always the best ones for that state.
type search struct {
	problem Problem
	options Options
	minBits int
	threads []*thread
	domains []*domain
	nobody  *thread // stands for "no thread leaves" or "no thread joins"

	goal    goal
	unit    float64 // the work of a typical thread, which scales temperatures and tie-breaks
	penalty float64 // outweighs the work of all threads
	cost    float64 // of moves and of split families, in the present state
	effort  int     // domains rated so far
	random  *rand.Rand
	scratch scratch
}

// goal is what the search maximises at present.
type goal struct {
	worstOnly bool    // lower the worst slowdown, whatever the throughput
	ceiling   float64 // on slowdowns while throughput is raised; 0 for none
	wayCost   float64 // for each way that a class is wider or narrower than it was
}

// thread is a Thread in the search.
type thread struct {
	response
	index   int
	minWays int     // the guarantee, rounded up
	minHeld float64 // the guarantee itself
	load    float64 // CPUs that it counts for
	home    *domain // where it is now, or nil
	choices []*domain
	family  *family
	table   []point // by lifetime
	alone   []point // by width, in a class of its own

	domain *domain
	class  *class
}

// domain is a Domain in the search.
type domain struct {
	Domain
	index   int
	node    int // numbered from 0
	width   int // its number of ways
	io      ioWays
	load    float64 // CPUs that its threads count for
	limit   float64 // load that the search may not exceed
	cpu     float64 // share of their demand that its threads get
	threads []*thread
	classes []*class // as many as it may use; some are empty
	score   float64  // the worth of its classes at their best widths
}

// class is the threads of one domain that share a mask.
type class struct {
	domain     *domain
	members    []*thread
	guaranteed int // members with a minimum of ways
	table      []point
	rating     rating
	stale      bool     // the rating predates a change
	was        cbm.Mask // ways to keep if possible
}

func newSearch(p Problem, o Options) *search {
	s := &search{
		problem: p, options: o,
		minBits: max(p.Machine.MinBits, 1),
		random:  rand.New(rand.NewPCG(1, 2)),
		scratch: newScratch(p.Machine.Ways),
	}
	s.addDomains()
	s.addThreads()
	s.addFamilies()
	return s
}

func (s *search) addDomains() {
	nodes := map[int]int{}
	for i, spec := range s.problem.Machine.Domains {
		if _, known := nodes[spec.Node]; !known {
			nodes[spec.Node] = len(nodes)
		}
		d := &domain{Domain: spec, index: i, node: nodes[spec.Node], width: spec.Ways.Count(), io: newIOWays(spec), cpu: 1}
		for range min(s.problem.Machine.Classes, d.width/s.minBits) {
			d.classes = append(d.classes, &class{domain: d})
		}
		s.domains = append(s.domains, d)
	}
}

func (s *search) addThreads() {
	byNode := make([][]*domain, len(s.domains))
	for _, d := range s.domains {
		byNode[d.node] = append(byNode[d.node], d)
	}
	var logWork, mostWork, mostWeight float64
	for i, spec := range s.problem.Threads {
		t := &thread{response: newResponse(spec), index: i, minWays: int(math.Ceil(spec.MinWays)), minHeld: spec.MinWays}
		t.load = loadOf(t.demand) + spec.Headroom
		if spec.Now.Domain != NoDomain {
			t.home = s.domains[spec.Now.Domain]
		}
		t.choices = s.choicesOf(spec, t.home, byNode)
		s.threads = append(s.threads, t)
		logWork += math.Log(t.work(1))
		mostWork = max(mostWork, t.work(1))
		mostWeight = max(mostWeight, t.weight)
		s.penalty += 1e3 * (t.weight*max(t.demand, 1) + 1 + s.options.MoveCost + s.options.CrossNodeCost)
	}
	for _, t := range s.threads {
		t.shortfallCost = shortfallFactor * mostWork
		t.shortfallSlowdown = shortfallFactor * mostWeight
	}
	s.unit = math.Exp(logWork / float64(len(s.threads))) // the geometric mean
}

// choicesOf lists, in order, the domains that a thread may use.
// If it is allowed none on its node, it has to leave the node.
func (s *search) choicesOf(spec Thread, home *domain, byNode [][]*domain) []*domain {
	if spec.Fixed {
		return []*domain{home}
	}
	choices := s.domains
	if home != nil && !s.options.CrossNode {
		choices = byNode[home.node]
	}
	if spec.Allowed != nil {
		allowed := make([]bool, len(s.domains))
		for _, d := range spec.Allowed {
			allowed[d] = true
		}
		isAllowed := func(d *domain) bool { return allowed[d.index] }
		choices = filter(choices, isAllowed)
		if choices == nil {
			choices = filter(s.domains, isAllowed)
		}
	}
	if spec.MinWays > 0 {
		wide := filter(choices, func(d *domain) bool { return float64(d.width) >= spec.MinWays })
		if wide != nil {
			return wide
		}
	}
	return choices
}

// tabulate must precede the first thread's joining a class.
func (s *search) tabulate() {
	scale := lifetimes(s.threads)
	for _, t := range s.threads {
		t.tabulate(scale)
	}
	s.nobody = &thread{table: make([]point, len(scale))}
}

func (t *thread) mayUse(d *domain) bool {
	_, found := slices.BinarySearchFunc(t.choices, d, func(a, b *domain) int { return a.index - b.index })
	return found
}

func (s *search) fair() bool { return s.options.Objective == Fairness }

// place puts t, which must be in no class, into d. Either domain may be nil.
func (s *search) place(t *thread, d *domain) {
	if t.domain == d {
		return
	}
	s.cost += s.charge(t, t.domain, d)
	if from := t.domain; from != nil {
		from.threads = without(from.threads, t)
		from.load -= t.load
	}
	t.domain = d
	if d != nil {
		d.threads = append(d.threads, t)
		d.load += t.load
	}
}

// leave takes t out of its class but not out of its domain.
func (s *search) leave(t *thread) {
	c := t.class
	if c == nil {
		return
	}
	t.class = nil
	c.members = without(c.members, t)
	c.stale = true
	c.guaranteed -= min(t.minWays, 1)
	c.removeTable(t, s.fair())
}

// join moves t into c. The scores of the domains are out of date until rescore.
func (s *search) join(t *thread, c *class) {
	if t.class == c {
		return
	}
	s.leave(t)
	s.place(t, c.domain)
	if c.table == nil {
		c.table = make([]point, len(t.table))
	}
	t.class = c
	c.members = append(c.members, t)
	c.stale = true
	c.guaranteed += min(t.minWays, 1)
	c.addTable(t, s.fair())
}

// used lists the classes of d that have members.
func (d *domain) used() []*class {
	return filter(d.classes, func(c *class) bool { return len(c.members) > 0 })
}

// spare is an empty class of d, or nil.
func (d *domain) spare() *class {
	for _, c := range d.classes {
		if len(c.members) == 0 {
			return c
		}
	}
	return nil
}

// snapshot records the classes of some threads.
type snapshot struct {
	threads []*thread
	classes []*class
}

func snapshotOf(domains []*domain) *snapshot {
	shot := &snapshot{}
	for _, d := range domains {
		shot.threads = append(shot.threads, d.threads...)
	}
	shot.classes = make([]*class, len(shot.threads))
	shot.retake()
	return shot
}

func (shot *snapshot) retake() {
	for i, t := range shot.threads {
		shot.classes[i] = t.class
	}
}

// restore returns to a snapshot of those domains.
func (s *search) restore(shot *snapshot, domains []*domain) {
	for i, t := range shot.threads {
		s.join(t, shot.classes[i])
	}
	s.rescore(domains...)
}

func filter[T any](items []T, keep func(T) bool) []T {
	var kept []T
	for _, item := range items {
		if keep(item) {
			kept = append(kept, item)
		}
	}
	return kept
}

// without removes t in place, and does not keep the order.
func without(threads []*thread, t *thread) []*thread {
	last := len(threads) - 1
	threads[slices.Index(threads, t)] = threads[last]
	return threads[:last]
}

package planner

// What it costs a family that is together now when its first thread leaves, as a share of that
// thread's work. Further threads cost less, and the last half earns it back. The costs stand for the
// shared data that the model leaves out. They add up, so a split across nodes must win 8%.
const (
	leaveDomainCost = 0.03
	leaveNodeCost   = 0.05
)

// family counts where its members are.
type family struct {
	members          []*thread
	byDomain, byNode affinity
}

// affinity rewards each pair of threads in one place.
type affinity struct {
	count    []int32
	pairGain float64
}

func (a affinity) enter(place int) (cost float64) {
	a.count[place]++
	return -a.pairGain * float64(a.count[place]-1)
}

func (a affinity) exit(place int) (cost float64) {
	a.count[place]--
	return a.pairGain * float64(a.count[place])
}

func (s *search) addFamilies() {
	members := map[int][]*thread{}
	for i, spec := range s.problem.Threads {
		members[spec.Family] = append(members[spec.Family], s.threads[i])
	}
	for i, spec := range s.problem.Threads {
		relatives := members[spec.Family]
		isFirst := s.threads[i] == relatives[0]
		if spec.Family != 0 && len(relatives) > 1 && isFirst {
			s.addFamily(relatives)
		}
	}
}

func (s *search) addFamily(members []*thread) {
	perPair := s.unit / float64(len(members)-1)
	f := &family{
		members:  members,
		byDomain: affinity{make([]int32, len(s.domains)), leaveDomainCost * perPair},
		byNode:   affinity{make([]int32, len(s.domains)), leaveNodeCost * perPair},
	}
	var first *domain
	for _, t := range members {
		t.family = f
		if first == nil {
			first = t.home
		}
		// A family that is spread already is not gathered at a loss.
		if t.home != nil && t.home != first {
			f.byDomain.pairGain = 0
		}
		if t.home != nil && t.home.node != first.node {
			f.byNode.pairGain = 0
		}
	}
	if first == nil {
		f.byNode.pairGain = 0 // it has no memory anywhere yet
	}
}

// charge is the change in cost when t goes from one domain to another; either may be nil.
// It updates the counts of t's family, so a trial must be charged back.
func (s *search) charge(t *thread, from, to *domain) float64 {
	cost := s.moveCost(t, to) - s.moveCost(t, from)
	if f := t.family; f != nil {
		if from != nil {
			cost += f.byDomain.exit(from.index) + f.byNode.exit(from.node)
		}
		if to != nil {
			cost += f.byDomain.enter(to.index) + f.byNode.enter(to.node)
		}
	}
	return cost
}

// moveCost is what it costs to have t in d. Even a free move must win something.
func (s *search) moveCost(t *thread, d *domain) float64 {
	if d == nil || t.home == nil || d == t.home {
		return 0
	}
	cost := max(s.options.MoveCost, tieBreak*s.unit)
	if d.node != t.home.node {
		cost += s.options.CrossNodeCost
	}
	return cost
}

package fleet

import (
	"cmp"
	"math"
	"slices"
)

// step moves a pod to another node, and may move one from there back in exchange.
type step struct {
	pod, back *pod
	to        *node
	gain      float64 // for each move
}

func (s step) moves() int {
	if s.back != nil {
		return 2
	}
	return 1
}

func (s step) involves(n *node) bool { return n == s.to || n == s.pod.home }

// byGain puts the best first, and breaks ties the same way each time.
func byGain(a, b step) int {
	if a.gain != b.gain {
		return cmp.Compare(b.gain, a.gain)
	}
	return cmp.Or(
		a.moves()-b.moves(),
		a.pod.index-b.pod.index,
		a.to.index-b.to.index,
		cmp.Or(a.back, a.pod).index-cmp.Or(b.back, b.pod).index,
	)
}

// offer is a node as the estimate sees it.
type offer struct {
	*node
	layout    layout
	estimates []float64 // by domain
	free      float64   // CPUs
	price     int       // the index of the price in the domain where a pod would land
	pods      []stake   // those that may still leave
}

// stake is what a pod has on its node.
type stake struct {
	*pod
	surplus float64 // what the node loses without it, at its present prices
	price   int     // as in offer, once it has left
}

func (s *search) offerOf(n *node) *offer {
	o := &offer{node: n, free: n.cores - loadOf(n.now.threads)}
	o.layout.arrange(n, n.now.threads)
	o.estimates = make([]float64, len(n.domains))
	prices, streaming := make([]int, len(n.domains)), make([]float64, len(n.domains))
	for i, d := range n.domains {
		o.estimates[i], prices[i] = s.estimate(d, o.layout.threads[i])
		streaming[i] = streamingOf(o.layout.threads[i])
	}
	o.price = prices[emptiest(o.layout.free)]
	for _, leader := range n.now.threads {
		p := leader.pod
		if p == nil || p.home != n || leader != p.threads[0] {
			continue
		}
		own, free := stake{pod: p}, slices.Clone(o.layout.free)
		for _, t := range p.threads {
			d, i := t.home, t.home.index
			free[i] += t.load()
			overfull := o.layout.free[i] < -loadNoise
			if overfull { // Others would take up its CPUs, so the node loses nothing.
				continue
			}
			bytesItWastes := d.wasted(streaming[i]) - d.wasted(streaming[i]-t.streaming)
			own.surplus += t.surplus[prices[i]] - s.prices[prices[i]]*bytesItWastes
		}
		own.price = prices[emptiest(free)]
		o.pods = append(o.pods, own)
	}
	return o
}

// gainAt is what the pod would gain by moving to a cache with that price, if it left all prices as they are.
func (p stake) gainAt(price int) float64 {
	gain := -p.surplus
	for _, t := range p.threads {
		gain += t.surplus[price]
	}
	return gain
}

// stepsBetween lists the steps between two nodes that have the CPUs, and at the present prices gain more than
// the bar. The best come first.
func (s *search) stepsBetween(a, b *offer, bar float64) []step {
	list := s.scratch[:0]
	add := func(candidate step, fits bool) {
		if fits && candidate.gain > bar {
			list = append(list, candidate)
		}
	}
	for _, q := range b.pods {
		add(step{pod: q.pod, to: a.node, gain: q.gainAt(a.price)}, q.load <= a.free+loadNoise)
	}
	for _, p := range a.pods {
		add(step{pod: p.pod, to: b.node, gain: p.gainAt(b.price)}, p.load <= b.free+loadNoise)
		if s.movesLeft() < 2 || s.effort.exhausted() {
			continue
		}
		s.effort.estimated += len(b.pods)
		for _, q := range b.pods {
			gain := (p.gainAt(q.price) + q.gainAt(p.price)) / 2
			fits := p.load-q.load <= b.free+loadNoise && q.load-p.load <= a.free+loadNoise
			add(step{pod: p.pod, back: q.pod, to: b.node, gain: gain}, fits)
		}
	}
	s.sort(list)
	s.scratch = list
	return list
}

// shortlist is the steps between two nodes that the estimate ranks highest, best first.
func (s *search) shortlist(a, b *offer) (best []step) {
	const estimatesPerPlace = 4
	bar := s.MinGain/2 - s.breadth.margin // It rises to the last step's gain once the list is full.
	estimated := 0
	for _, candidate := range s.stepsBetween(a, b, bar) {
		if candidate.gain <= bar || estimated/estimatesPerPlace >= s.breadth.perPair || s.effort.exhausted() {
			break
		}
		there, fits := s.change(s.offers[candidate.to.index], candidate.back, candidate.pod)
		if !fits {
			continue
		}
		here, fits := s.change(s.offers[candidate.pod.home.index], candidate.pod, candidate.back)
		if !fits {
			continue
		}
		estimated++
		candidate.gain = (there + here) / float64(candidate.moves())
		if candidate.gain > bar {
			at, _ := slices.BinarySearchFunc(best, candidate, byGain)
			best = slices.Insert(best, at, candidate)
			if len(best) >= s.breadth.perPair {
				best = best[:s.breadth.perPair]
				bar = best[len(best)-1].gain
			}
		}
	}
	return best
}

// change estimates what a node gains by giving up one pod and taking another. Either may be nil.
func (s *search) change(o *offer, out, in *pod) (gain float64, fits bool) {
	s.effort.estimated += len(o.now.threads) + len(o.domains)
	if !s.layout.exchange(o.node, out, in) {
		return 0, false
	}
	for i, d := range o.domains {
		if threads := s.layout.threads[i]; !slices.Equal(threads, o.layout.threads[i]) {
			after, _ := s.estimate(d, threads)
			gain += after - o.estimates[i]
		}
	}
	return gain, true
}

// breadth is how far the search looks beyond what the estimate likes best.
type breadth struct {
	perPair int     // steps that are listed for each pair of nodes
	tries   int     // of those, how many are planned for each node in one round
	margin  float64 // by how much the estimate may understate a gain
}

// breadthFor has a fleet of up to 32 pods and 96 threads plan every step, and gives larger ones about
// equal time. The benchmarks in this package measure what the narrower search loses.
func breadthFor(f *fleet) breadth {
	const smallPods, smallThreads, leastTries, threadTries = 32, 96, 6, 24_000
	if len(f.pods) <= smallPods && f.threads <= smallThreads {
		return breadth{perPair: math.MaxInt, tries: math.MaxInt, margin: math.Inf(1)}
	}
	tries := max(leastTries, threadTries/max(f.threads, 1))
	return breadth{perPair: 2 + tries/len(f.nodes), tries: tries, margin: 0.003 * float64(tries-leastTries)}
}

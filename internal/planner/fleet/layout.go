package fleet

import "slices"

// loadNoise keeps rounding from deciding whether a pod fits.
const loadNoise = 1e-9

// layout is a node's threads by domain. It is scratch space that each call fills anew.
type layout struct {
	threads [][]*thread
	free    []float64
	merged  []*thread
}

// arrange leaves the node's own threads in their domains. Those from other nodes go, the largest
// first, to the domain with most free CPUs, as a scheduler would have it. It reports whether they
// fit their domains and the node.
func (l *layout) arrange(n *node, threads []*thread) bool {
	l.threads = slices.Grow(l.threads[:0], len(n.domains))[:len(n.domains)]
	l.free = l.free[:0]
	for i, d := range n.domains {
		l.threads[i] = l.threads[i][:0]
		l.free = append(l.free, d.cores)
	}
	free := n.cores
	put := func(t *thread, domain int) {
		l.threads[domain] = append(l.threads[domain], t)
		l.free[domain] -= t.load()
		free -= t.load()
	}
	for _, t := range threads {
		if t.home.node == n {
			put(t, t.home.index)
		}
	}
	for _, t := range threads {
		if t.home.node != n {
			domain := emptiest(l.free)
			put(t, domain)
			if min(l.free[domain], free) < -loadNoise {
				return false
			}
		}
	}
	return true
}

func emptiest(free []float64) int { return slices.Index(free, slices.Max(free)) }

// exchange is arrange for what n has now, less one pod and with another. Either may be nil.
// It leaves all of those threads in l.merged.
func (l *layout) exchange(n *node, out, in *pod) bool {
	l.merged = l.merged[:0]
	for _, t := range n.now.threads {
		if out == nil || t.pod != out {
			l.merged = append(l.merged, t)
		}
	}
	if in != nil {
		for _, t := range in.threads {
			at, _ := slices.BinarySearchFunc(l.merged, t, byLoad)
			l.merged = slices.Insert(l.merged, at, t)
		}
	}
	return l.arrange(n, l.merged)
}

func loadOf(threads []*thread) (load float64) {
	for _, t := range threads {
		load += t.load()
	}
	return load
}

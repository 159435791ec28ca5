package fleet

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

const (
	// DefaultClasses is what a domain is taken to have where no file or flag says.
	DefaultClasses = 7
	// Where no file gives a size, all caches are taken to be alike, and any size will do.
	// This one divides evenly into up to 20 ways.
	anyCacheBytes = 232_792_560
)

// complete fills in what the files leave out, and says what it has assumed. It replaces the machines
// in nodes, and writes to nothing that they point to.
func complete(nodes []Node) (assumptions []string) {
	note := func(text string, fill func(n *Node) bool) {
		var names []string
		for i := range nodes {
			if fill(&nodes[i]) {
				names = append(names, nodes[i].Name)
			}
		}
		if names != nil {
			assumptions = append(assumptions, some(names)+": "+text)
		}
	}
	given := slices.Clone(nodes)
	note("saved curves do not say what runs now. Each workload that has one is taken to run, with weight 1 and the CPUs of its newest curve, "+
		"and any pod may move, even a DaemonSet's. 'cachepartctl curves --json' knows better", func(n *Node) bool { return n.Saved })
	note("there is no curve to tell the cache from, so it is taken to be like the other nodes'", func(n *Node) bool {
		blank := n.Saved && n.File.Machine.Ways == 0
		if blank {
			n.File.Machine.Ways = typical(given, func(m planfile.Machine) int { return m.Ways })
		}
		return blank
	})
	note("taken to have one L3 domain; --domains sets that", func(n *Node) bool {
		return n.Saved && fillIn(&n.File.Machine.Domains, 1)
	})
	cores := 0.0
	for _, n := range nodes {
		if n.Saved {
			cores = max(cores, n.File.EnoughCores())
		}
	}
	note(fmt.Sprintf("taken to have %v cores in a domain, just enough for the busiest; --cores-per-domain sets that", cores), func(n *Node) bool {
		return n.Saved && fillIn(&n.File.Machine.CoresPerDomain, cores)
	})
	classes := cmp.Or(typical(given, func(m planfile.Machine) int { return m.Classes }), DefaultClasses)
	note(fmt.Sprintf("taken to have %d classes; --classes sets that", classes), func(n *Node) bool {
		return fillIn(&n.File.Machine.Classes, classes)
	})
	note("the size of a way is not given, so the cache is taken to be as large as the other nodes'", func(n *Node) bool {
		return fillWayBytes(&n.File.Machine, given)
	})
	return assumptions
}

func fillIn[T comparable](field *T, value T) bool {
	missing := *field == *new(T)
	if missing {
		*field = value
	}
	return missing
}

// fillWayBytes gives the machine an entry with a size for each domain, and reports whether it had to guess.
// The guess is the median cache of the nodes with as many ways, or else of all nodes.
// A machine that makes no sense is left for the planner to refuse.
func fillWayBytes(m *planfile.Machine, given []Node) (guessed bool) {
	if m.Ways < 1 || m.Domains < 0 || m.Domains > planner.MaxDomains {
		return false
	}
	m.PerDomain = slices.Clone(m.PerDomain)
	if m.PerDomain == nil {
		m.PerDomain = make([]planfile.Domain, m.Domains)
	}
	withAsManyWays := func(other planfile.Machine) int64 {
		if other.Ways != m.Ways {
			return 0
		}
		return cacheBytes(other)
	}
	size := cmp.Or(cacheBytes(*m), typical(given, withAsManyWays), typical(given, cacheBytes), anyCacheBytes)
	guessed = cacheBytes(*m) == 0
	for i := range m.PerDomain {
		fillIn(&m.PerDomain[i].WayBytes, cmp.Or(m.WayBytes, max(size/int64(m.Ways), 1)))
	}
	return guessed
}

// cacheBytes is the size of one domain's cache, or 0 if the machine does not say.
func cacheBytes(m planfile.Machine) int64 {
	wayBytes := m.WayBytes
	for _, d := range m.PerDomain {
		wayBytes = cmp.Or(wayBytes, d.WayBytes)
	}
	return min(wayBytes, maxWayBytes) * int64(m.Ways)
}

// typical is the median of the values above 0, or 0.
func typical[T int | int64](nodes []Node, of func(planfile.Machine) T) T {
	var values []T
	for _, n := range nodes {
		if value := of(n.File.Machine); value > 0 {
			values = append(values, value)
		}
	}
	if values == nil {
		return 0
	}
	slices.Sort(values)
	return values[(len(values)-1)/2]
}

// some lists the first few names, and counts the rest.
func some(names []string) string {
	const shown = 3
	var listed []string
	for _, name := range names[:min(len(names), shown)] {
		listed = append(listed, fmt.Sprintf("%.80s", name))
	}
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(listed, ", "), len(names)-shown)
	}
	return strings.Join(listed, ", ")
}

package curvecsv

import (
	"fmt"
	"slices"
)

// fill gives the program a point at each way count up to ways.
// It follows the planner's model: curves are linear between points, and linear in CPI and MPKI below
// the first. Above the last point they are flat, which promises no gain that was not measured.
// A cliff inside a gap becomes a slope.
func (p *Program) fill(ways int) error {
	var known []int
	for i, ipc := range p.IPC {
		if ipc != 0 {
			known = append(known, i)
		}
	}
	if len(known) == ways {
		return nil
	}
	if len(known) == 1 {
		return fmt.Errorf("%.40q has a row for only one of the %d way counts; give at least two, such as 1 and %[2]d", p.Name, ways)
	}
	last := known[len(known)-1]
	for len(p.IPC) < ways {
		p.IPC = append(p.IPC, p.IPC[last])
		p.MPKI = append(p.MPKI, p.MPKI[last])
	}
	for i := range last {
		next, measured := slices.BinarySearch(known, i)
		if measured {
			continue
		}
		low, high := known[max(next, 1)-1], known[max(next, 1)]
		line := func(from, to float64) float64 { return from + (to-from)*float64(i-low)/float64(high-low) }
		if next > 0 {
			p.IPC[i] = line(p.IPC[low], p.IPC[high])
			p.MPKI[i] = line(p.MPKI[low], p.MPKI[high])
			continue
		}
		// Below the first point, no point may be better than that one.
		cpi := max(line(1/p.IPC[low], 1/p.IPC[high]), 1/p.IPC[low])
		p.IPC[i] = 1 / cpi
		p.MPKI[i] = max(line(p.MPKI[low], p.MPKI[high]), p.MPKI[low])
	}
	p.Fitted = true
	return nil
}

// GapWarning says that the programs with those names, at least one, were fitted.
func GapWarning(names []string) string {
	who := fmt.Sprintf("%.40q", names[0])
	if len(names) == 2 {
		who += fmt.Sprintf(" and %.40q", names[1])
	} else if len(names) > 2 {
		who += fmt.Sprintf(" and %d other programs", len(names)-1)
	}
	return "way counts are missing for " + who + "; the gaps are fitted by linear interpolation"
}

// Fitted names the programs that had gaps.
func (t Table) Fitted() (names []string) {
	for _, p := range t.Programs {
		if p.Fitted {
			names = append(names, p.Name)
		}
	}
	return names
}

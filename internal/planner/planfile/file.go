// Package planfile is the input and the output of `cachepartctl plan`.
package planfile

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/cachepartd/cachepartd/internal/fileio/jsonfile"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// MaxBytes is the largest file that is read.
const MaxBytes = 32 << 20

// File is a machine and its threads, as the user describes them.
type File struct {
	Machine Machine  `json:"machine"`
	Options Options  `json:"options"`
	Threads []Thread `json:"threads"`
	// Baseline is the throughput of the host left alone, where a daemon has moved the threads from there.
	Baseline float64 `json:"baseline_throughput,omitzero"`
}

// Options are those that the file sets: the planner's, and MaxLoss.
type Options struct {
	Objective     *planner.Objective `json:"objective"`
	Refine        *bool              `json:"refine"`
	CrossNode     *bool              `json:"cross_node"`
	MoveCost      *float64           `json:"move_cost"`
	CrossNodeCost *float64           `json:"cross_node_cost"`
	MinGain       *float64           `json:"min_gain"`
	MaxLoss       *Share             `json:"max_loss,omitzero"` // for the threads that have none
}

// Machine is equal domains, unless PerDomain says otherwise.
type Machine struct {
	Domains        int      `json:"domains"`
	CoresPerDomain float64  `json:"cores_per_domain,omitzero"`
	Ways           int      `json:"ways"`
	WayBytes       int64    `json:"way_bytes,omitzero"` // for the domains that give none
	Classes        int      `json:"classes"`
	MinBits        int      `json:"min_bits"`
	Shareable      cbm.Mask `json:"shareable,omitzero"`
	PerDomain      []Domain `json:"per_domain,omitzero"`
}

// Domain is what sets one domain apart.
type Domain struct {
	ID       *int      `json:"id,omitzero"`        // the cache's on a live host; for the reader only
	WayBytes int64     `json:"way_bytes,omitzero"` // the curves are scaled to it, and carried to other nodes by it
	Node     int       `json:"node"`
	Cores    *float64  `json:"cores"`
	Mask     *cbm.Mask `json:"mask,omitzero"`
}

// Thread is a thread's curves, its wishes and where it is now.
type Thread struct {
	Name           string    `json:"name"`
	TID            int       `json:"tid,omitzero"` // for the reader only, as is Source
	Source         string    `json:"source,omitzero"`
	IPC            []float64 `json:"ipc"`
	MPKI           []float64 `json:"mpki"`
	Weight         *float64  `json:"weight"`
	Demand         *float64  `json:"demand"`
	Headroom       float64   `json:"headroom,omitzero"`
	MinSpeed       float64   `json:"min_speed,omitzero"`
	MaxLoss        *Share    `json:"max_loss,omitzero"`
	MinWays        float64   `json:"min_ways,omitzero"`
	Light          bool      `json:"light,omitzero"`
	Domain         *int      `json:"domain"`
	Mask           cbm.Mask  `json:"mask,omitzero"`
	Fixed          bool      `json:"fixed,omitzero"`
	AllowedDomains []int     `json:"allowed_domains,omitzero"`
	Family         string    `json:"family,omitzero"`
	// Pod is "namespace/pod" for a container. Only a plan for several nodes reads it, and Stays.
	Pod string `json:"pod,omitzero"`
	// Stays marks a pod that cannot move to another node, such as a DaemonSet's or a static one.
	Stays bool `json:"stays,omitzero"`

	fitted bool // its curves had gaps
}

// IsJSON tells the two formats apart.
func IsJSON(path string, text []byte) bool {
	text = bytes.TrimSpace(text)
	opensBracket := bytes.HasPrefix(text, []byte("{")) || bytes.HasPrefix(text, []byte("["))
	return opensBracket || strings.HasSuffix(strings.ToLower(path), ".json")
}

// ParseJSON reads a machine and its threads.
func ParseJSON(text []byte) (File, error) {
	var file File
	// Millions of empty objects would take gigabytes to decode.
	if bytes.Count(text, []byte("{")) > 16*planner.MaxThreads {
		return file, fmt.Errorf("there are more threads than the limit of %d; plan only the busiest", planner.MaxThreads)
	}
	err := jsonfile.Decode(quoteBareShares(text), &file)
	return file, err
}

// Choose keeps the threads with those names, in that order. A name that is given twice runs twice.
func (f *File) Choose(names []string) error {
	if len(names) == 0 {
		return errors.New("no program is named; name at least one")
	}
	key := func(name string) string { return norm.NFC.String(strings.TrimSpace(name)) }
	byName, known := map[string][]Thread{}, []string{}
	for _, t := range f.Threads {
		if byName[key(t.Name)] == nil {
			known = append(known, t.Name)
		}
		byName[key(t.Name)] = append(byName[key(t.Name)], t)
	}
	f.Threads = nil
	for _, name := range names {
		threads := byName[key(name)]
		if threads == nil {
			const most = 100
			if len(known) > most {
				known = append(known[:most], "...")
			}
			return fmt.Errorf("there is no program %q; choose from %s", name, strings.Join(known, ", "))
		}
		f.Threads = append(f.Threads, threads...)
		if len(f.Threads) > planner.MaxThreads {
			return fmt.Errorf("that is more threads than the limit of %d; name fewer", planner.MaxThreads)
		}
	}
	return nil
}

// SetWays plans for a cache of that many ways, and drops the points of the curves beyond them.
func (f *File) SetWays(ways int) {
	f.Machine.Ways = ways
	for i := range f.Threads {
		t := &f.Threads[i]
		if ways > 0 && len(t.IPC) > ways && len(t.MPKI) > ways {
			t.IPC, t.MPKI = t.IPC[:ways], t.MPKI[:ways]
		}
	}
}

// EnoughCores is the cores that each domain needs for an even share of the threads, and for the largest.
func (f *File) EnoughCores() float64 {
	var sum, largest float64
	for _, t := range f.Threads {
		cpus := valueOr(t.Demand, 1) + t.Headroom
		sum += cpus
		largest = max(largest, cpus)
	}
	return math.Ceil(max(sum/float64(max(f.Machine.Domains, 1)), largest, 1))
}

package history

import (
	"bufio"
	"cmp"
	"encoding/json"
	"io"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// Answer is a span of the history, as 'cachepartctl history --json' prints it. What is not known is nil.
type Answer struct {
	Notes     []string       `json:"notes"`
	Events    []status.Event `json:"events"` // in the order in which they happened
	Host      []HostPoint    `json:"host"`
	Workloads []Workload     `json:"workloads"` // those that wanted the most CPU time first
}

// HostPoint is how the plan fared at one moment.
type HostPoint struct {
	Time      time.Time `json:"time"`
	Mode      string    `json:"mode"`
	Objective string    `json:"objective"`
	Baseline  string    `json:"baseline"`
	Ways      *int      `json:"ways"`               // of the cache
	Placement bool      `json:"placement,omitzero"` // the host was planned by placement alone
	State     string    `json:"state"`
	Outcome
	Recent *status.Recent `json:"recent"`
}

// InForce reports whether the workloads had their ways and pins just then, and were not only proposed them.
func (p HostPoint) InForce() bool {
	fixedOnly := p.Baseline == status.FixedAlone && p.Mode == status.Enforcing && p.State != status.Proposed
	return p.State == status.Applied || fixedOnly
}

// Means reports whether any sample is of a host that was planned by placement alone, and whether any is not.
func (a Answer) Means() (placement, masks bool) {
	for _, p := range a.Host {
		placement = placement || p.Placement
		masks = masks || !p.Placement
	}
	return placement, masks
}

// Baseline says in words what the gains are measured against.
func (a Answer) Baseline() string {
	fixed := 0
	for _, p := range a.Host {
		if p.Baseline == status.FixedAlone {
			fixed++
		}
	}
	switch fixed {
	case 0:
		return status.DescribeBaseline(status.LeftAlone)
	case len(a.Host):
		return status.DescribeBaseline(status.FixedAlone)
	}
	return status.DescribeBaseline(status.FixedAlone) + " while there were any, and otherwise " + status.DescribeBaseline(status.LeftAlone)
}

// Outcome is Gains under the names that a status has.
type Outcome struct {
	Predicted *float64 `json:"predicted_gain"`
	Measured  *float64 `json:"measured_gain"`
	Low       *float64 `json:"measured_gain_low"`
	High      *float64 `json:"measured_gain_high"`
}

// Workload is all that ran under one name, with the last curve that it had.
type Workload struct {
	Name    string        `json:"name"`
	Cgroup  *string       `json:"cgroup"`
	Command *string       `json:"command"`
	Program *string       `json:"program"`
	Curve   *status.Curve `json:"curve"`
	Samples []Point       `json:"samples"`

	demand float64
}

// Point is a workload at one moment. Its host says whether its ways were in force.
type Point struct {
	Time      time.Time `json:"time"`
	CPUs      float64   `json:"cpus"`
	IPC       *float64  `json:"ipc"`
	Pinned    bool      `json:"pinned"`
	Ways      *int      `json:"ways"`            // the most that it has in a domain
	Occupancy *int64    `json:"occupancy_bytes"` // in all domains
	Outcome
	Domains  []Share `json:"domains"`
	PlacedOn []int   `json:"placed_on,omitzero"` // under placement alone, the IDs of the domains where it ran or was planned to

	Host *HostPoint `json:"-"`
}

// Share is a workload's ways in the domain with that ID.
type Share struct {
	ID   int      `json:"id"`
	Mask cbm.Mask `json:"mask"`
}

// Parse reads what Export wrote. It passes over a record that is damaged.
func Parse(in io.Reader) (Answer, error) {
	a := Answer{Notes: []string{}, Events: []status.Event{}, Host: []HostPoint{}}
	profiles, lines := map[string]Profile{}, bufio.NewScanner(in)
	var samples []*Sample
	var decoders sync.WaitGroup // samples are nearly all of the work
	slots := make(chan struct{}, runtime.GOMAXPROCS(0))
	lines.Buffer(nil, maxLine+1)
	lines.Split(wholeLines)
	for lines.Scan() {
		var event status.Event
		var profile Profile
		switch tag, record := lines.Bytes()[0], lines.Bytes()[1:]; {
		case tag == noteTag:
			a.Notes = append(a.Notes, string(record[:len(record)-1]))
		case tag == eventTag && json.Unmarshal(record, &event) == nil:
			a.Events = append(a.Events, event)
		case tag == profileTag && json.Unmarshal(record, &profile) == nil:
			profiles[profile.Name] = profile
		case tag == sampleTag:
			sample, text := &Sample{}, slices.Clone(record)
			samples = append(samples, sample)
			slots <- struct{}{}
			decoders.Go(func() {
				if json.Unmarshal(text, sample) != nil {
					*sample = Sample{}
				}
				<-slots
			})
		}
	}
	decoders.Wait()
	a.add(slices.DeleteFunc(samples, func(s *Sample) bool { return s.Time.IsZero() }), profiles)
	return a, lines.Err()
}

func (a *Answer) add(samples []*Sample, profiles map[string]Profile) {
	byName := map[string]*Workload{}
	a.Host = make([]HostPoint, len(samples))
	for i, s := range samples {
		a.Host[i] = HostPoint{Time: s.Time, Mode: s.Mode, Objective: s.Objective, Placement: s.Placement, State: s.State, Outcome: Outcome(s.Gains), Recent: s.Recent}
		a.Host[i].Baseline = cmp.Or(s.Baseline, status.LeftAlone)
		if s.Ways > 0 {
			a.Host[i].Ways = new(s.Ways)
		}
		for _, row := range s.Workloads {
			w := byName[row.Name]
			if w == nil {
				w = &Workload{Name: row.Name}
				if p, ok := profiles[row.Name]; ok {
					w.Cgroup, w.Command, w.Program, w.Curve = &p.Cgroup, &p.Command, &p.Program, p.Curve
				}
				byName[row.Name] = w
			}
			w.Samples, w.demand = append(w.Samples, row.point(&a.Host[i])), w.demand+row.CPUs
		}
	}
	a.Workloads = make([]Workload, 0, len(byName))
	for _, w := range slices.SortedFunc(maps.Values(byName), func(x, y *Workload) int {
		return cmp.Or(cmp.Compare(y.demand, x.demand), cmp.Compare(x.Name, y.Name))
	}) {
		a.Workloads = append(a.Workloads, *w)
	}
}

func (r Row) point(host *HostPoint) Point {
	p := Point{Time: host.Time, CPUs: r.CPUs, IPC: r.IPC, Pinned: r.Pinned, Outcome: Outcome(r.Gains), Domains: make([]Share, len(r.Parts)), PlacedOn: r.PlacedOn, Host: host}
	ways, occupancy, known := 0, int64(0), true
	for i, part := range r.Parts {
		p.Domains[i], ways = Share{part.ID, part.Mask}, max(ways, part.Mask.Count())
		if known = known && part.Occupancy != nil; known {
			occupancy += *part.Occupancy
		}
	}
	if ways > 0 {
		if p.Ways = &ways; known {
			p.Occupancy = &occupancy
		}
	}
	return p
}

// Read is Export and Parse in one.
func Read(dir string, since, now time.Time) (Answer, error) {
	in, out := io.Pipe()
	defer in.Close()
	go func() { out.CloseWithError(Export(out, dir, since, now)) }()
	return Parse(in)
}

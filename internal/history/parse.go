package history

import (
	"cmp"
	"encoding/json"
	"io"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// Read is Export and Parse in one.
func Read(dir string, period Period, now time.Time) (Answer, error) {
	in, out := io.Pipe()
	defer in.Close()
	go func() { out.CloseWithError(Export(out, dir, period, now)) }()
	return Parse(in, period)
}

// Parse reads what Export wrote. It notes the records that are damaged, and drops those after the period, which an
// older daemon sends too.
func Parse(in io.Reader, period Period) (Answer, error) {
	a := Answer{Notes: []string{}, Events: []status.Event{}, holders: holders{}}
	var records [][]byte
	damaged := 0
	lines := newLineReader(in)
	for lines.Scan() {
		tag, record := lines.Bytes()[0], lines.Bytes()[1:]
		if tag == sampleTag {
			records = append(records, slices.Clone(record))
		} else if err := a.take(tag, record); err != nil {
			damaged++
		}
	}
	samples := decodeSamples(records)
	damaged += len(records) - len(samples)
	if damaged > 0 {
		a.Notes = append(a.Notes, "skipped "+count(damaged, "damaged record"))
	}
	sent := len(samples)
	samples = slices.DeleteFunc(samples, func(s Sample) bool { return period.endsBefore(s.Time) })
	if len(samples) < sent && sent > maxSamples/2 {
		a.Notes = append(a.Notes, "the daemon is older than this program, and may have sent fewer samples of that time than it has; restart it")
	}
	a.Events = slices.DeleteFunc(a.Events, func(e status.Event) bool { return period.endsBefore(e.Time) })
	a.add(samples)
	return a, lines.Err()
}

// take passes over a tag of a later release.
func (a *Answer) take(tag byte, record []byte) error {
	switch tag {
	case noteTag:
		a.Notes = append(a.Notes, string(record[:len(record)-1]))
	case eventTag:
		var event status.Event
		if err := json.Unmarshal(record, &event); err != nil {
			return err
		}
		a.Events = append(a.Events, event)
	case profileTag:
		var profile Profile
		if err := json.Unmarshal(record, &profile); err != nil {
			return err
		}
		a.holders[profile.Name] = append(a.holders[profile.Name], profile)
	}
	return nil
}

// decodeSamples uses every CPU, since samples are nearly all of the work. It leaves out those that are damaged.
func decodeSamples(records [][]byte) []Sample {
	samples := make([]Sample, len(records))
	var decoders sync.WaitGroup
	slots := make(chan struct{}, runtime.GOMAXPROCS(0))
	for i, record := range records {
		slots <- struct{}{}
		decoders.Go(func() {
			if err := json.Unmarshal(record, &samples[i]); err != nil {
				samples[i] = Sample{}
			}
			<-slots
		})
	}
	decoders.Wait()
	return slices.DeleteFunc(samples, func(s Sample) bool { return s.Time.IsZero() })
}

// add gathers the samples' rows by workload, which is a name in one cgroup.
func (a *Answer) add(samples []Sample) {
	type identity struct{ name, cgroup string }
	index := map[identity]int{}
	a.Host, a.Workloads = make([]HostPoint, len(samples)), []Workload{}
	for i, s := range samples {
		a.Host[i] = s.point()
		a.Machine = cmp.Or(s.Machine, a.Machine)
		for _, row := range s.Workloads {
			id := identity{row.Name, a.holders.cgroupAt(row.Name, s.Time)}
			if _, known := index[id]; !known {
				index[id] = len(a.Workloads)
				a.Workloads = append(a.Workloads, a.holders.workload(id.name, id.cgroup))
			}
			w := &a.Workloads[index[id]]
			w.Samples = append(w.Samples, row.point(&a.Host[i]))
			w.demand += row.CPUs
		}
	}
	slices.SortStableFunc(a.Workloads, func(x, y Workload) int {
		return cmp.Or(cmp.Compare(y.demand, x.demand), cmp.Compare(x.Name, y.Name))
	})
}

func (s Sample) point() HostPoint {
	p := HostPoint{
		Time: s.Time, Mode: s.Mode, Reason: s.Reason, Paused: s.Paused, Objective: s.Objective, Baseline: cmp.Or(s.Baseline, status.LeftAlone),
		Placement: s.Placement, State: s.State, Outcome: Outcome(s.Gains), Unweighted: s.Unweighted, Recent: s.Recent, Spent: s.Spent,
	}
	if s.Ways > 0 {
		p.Ways = new(s.Ways)
	}
	for _, row := range s.Workloads {
		p.Demand += row.CPUs
	}
	return p
}

func (r Row) point(host *HostPoint) Point {
	p := Point{Time: host.Time, CPUs: r.CPUs, IPC: r.IPC, Pinned: r.Pinned, Outcome: Outcome(r.Gains), Domains: make([]Share, len(r.Parts)), PlacedOn: r.PlacedOn, Host: host}
	ways, occupancy, known := 0, int64(0), true
	for i, part := range r.Parts {
		p.Domains[i] = Share{part.ID, part.Mask}
		ways = max(ways, part.Mask.Count())
		if part.Occupancy == nil {
			known = false
		} else {
			occupancy += *part.Occupancy
		}
	}
	if ways > 0 {
		p.Ways = &ways
		if known {
			p.Occupancy = &occupancy
		}
	}
	return p
}

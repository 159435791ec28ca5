package selftest

import (
	"fmt"
	"strings"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
)

const mebibyte = 1 << 20

// The states of a Verdict.
const (
	Passed   = "passed"
	Failed   = "failed"
	Untested = "untested"
)

// Record is the outcome, fit for a bug report: it names no host, user, group or command. What is unknown is nil.
type Record struct {
	Passed  bool             `json:"passed"`
	Masks   Verdict          `json:"masks"`
	Events  Verdict          `json:"events"`
	Missing []string         `json:"missing"` // what the host lacks for the test to run
	Version string           `json:"version"`
	Kernel  string           `json:"kernel"`
	Virtual bool             `json:"virtual"`
	CPU     counters.CPU     `json:"cpu"`
	Family  *counters.Family `json:"cache_events"`
	Cache   *Cache           `json:"cache"`
	Results *Results         `json:"results"`
}

// Verdict answers one question, with the evidence.
type Verdict struct {
	State   string `json:"state"`
	Finding string `json:"finding"`
}

// Cache is the L3 that was tested, and how it was split.
type Cache struct {
	Domains  int      `json:"domains"`
	Ways     int      `json:"ways"`
	WayBytes int64    `json:"way_bytes"`
	Nodes    int      `json:"nodes"` // more than 1 under sub-NUMA clustering
	Few      cbm.Mask `json:"small_mask"`
	Rest     cbm.Mask `json:"large_mask"`
}

// Results is what was measured.
type Results struct {
	BuiltIn   bool     `json:"built_in_loads"`
	Shared    Phase    `json:"shared"`    // both loads have every way
	Protected Phase    `json:"protected"` // the hungry load has the large mask, the streaming one the small
	Confined  Phase    `json:"confined"`  // the other way round
	Turnover  *float64 `json:"turnover_seconds"`
	Gains     []Gain   `json:"gains"` // one for each round
}

// Phase is both loads under one pair of masks.
type Phase struct {
	Hungry    Reading `json:"hungry"`
	Streaming Reading `json:"streaming"`
	settling  []sample
}

// Reading is one load in one phase.
type Reading struct {
	Speed     float64  `json:"instructions_per_second"`
	IPC       float64  `json:"ipc"`
	MPKI      *float64 `json:"mpki"`
	Occupancy *int64   `json:"occupancy_bytes"`
	Fetched   *float64 `json:"missed_bytes_per_second"`  // by the events
	Traffic   *float64 `json:"traffic_bytes_per_second"` // by resctrl's monitor
}

// Gain is the change in speed from shared to protected, as a share.
type Gain struct {
	Hungry    float64 `json:"hungry"`
	Streaming float64 `json:"streaming"`
	Mean      float64 `json:"mean"`
}

// Text is the record in at most 80 columns.
func (r Record) Text() string {
	var out strings.Builder
	line := func(label, format string, args ...any) {
		out.WriteString(printable.Wrap(fmt.Sprintf("%-9s ", label), fmt.Sprintf(format, args...)))
	}
	line("software", "cachepartd %s on Linux %s", r.Version, r.Kernel)
	line("cpu", "%v", r.CPU)
	if r.Virtual {
		line("", "in a virtual machine")
	}
	if f := r.Family; f != nil {
		line("counters", "%s: %s, which omits %s", f.Name, f.Events, f.Omits)
	}
	if c := r.Cache; c != nil {
		line("cache", "%d ways of %.3g MiB, split into %v and %v", c.Ways, float64(c.WayBytes)/mebibyte, c.Few, c.Rest)
	}
	for _, lack := range r.Missing {
		line("missing", "%s", lack)
	}
	if r.Results == nil {
		return out.String() + "\nThis host cannot be tested as it is.\n"
	}
	out.WriteString(r.Results.table())
	line("masks", "%s: %s", r.Masks.State, r.Masks.Finding)
	line("events", "%s: %s", r.Events.State, r.Events.Finding)
	if seconds := r.Results.Turnover; seconds != nil {
		line("turnover", "%.0f ms for the streaming load to take over the hungry one's ways", 1000**seconds)
	}
	for i, gain := range r.Results.Gains {
		line(fmt.Sprint("gain ", i+1), "%+.1f%% from partitioning: hungry %+.1f%%, streaming %+.1f%%", 100*gain.Mean, 100*gain.Hungry, 100*gain.Streaming)
	}
	if r.Passed {
		return out.String() + "\nThis host's masks and events work.\n"
	}
	return out.String() + "\nThis host's masks and events were not both shown to work.\n"
}

func (r Results) table() string {
	const row = "%-10s %-10s %6s %8s %10s %13s %14s\n"
	text := "\n" + fmt.Sprintf(row, "PHASE", "LOAD", "IPC", "MPKI", "HELD MiB", "MISSED MiB/s", "TRAFFIC MiB/s")
	add := func(phase, load string, x Reading) {
		text += fmt.Sprintf(row, phase, load, cell(&x.IPC, 1), cell(x.MPKI, 1), cell(x.Occupancy, mebibyte), cell(x.Fetched, mebibyte), cell(x.Traffic, mebibyte))
	}
	names := []string{"shared", "protected", "confined"}
	for i, phase := range []Phase{r.Shared, r.Protected, r.Confined} {
		add(names[i], "hungry", phase.Hungry)
		add("", "streaming", phase.Streaming)
	}
	return text + "\n"
}

func cell[T int64 | float64](value *T, unit float64) string {
	if value == nil {
		return "-"
	}
	return fmt.Sprintf("%.2f", float64(*value)/unit)
}

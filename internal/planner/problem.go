package planner

import "github.com/cachepartd/cachepartd/internal/host/cbm"

// Objective is what a plan makes as good as it can.
type Objective string

// The objectives.
const (
	Throughput Objective = "throughput" // the sum of weight x demand x speed
	Fairness   Objective = "fairness"   // the worst WeightedSlowdown, and then the throughput
)

// Domain is one L3 cache.
type Domain struct {
	Node      int      // NUMA node
	Cores     float64  // CPUs that the threads of this problem may use
	Ways      cbm.Mask // contiguous ways that the plan may use
	Shareable cbm.Mask // ways shared with I/O; no class boundary falls inside a run of them
}

// Machine is the hardware to plan for.
type Machine struct {
	Domains []Domain
	Ways    int // ways of a whole cache, and the length of every curve
	Classes int // classes that each domain may use
	MinBits int // fewest ways in a mask; 0 means 1
}

// The largest problem that Plan and Replan accept. Near these limits planning takes seconds or more.
const (
	MaxThreads = 8192
	MaxDomains = 512
)

// NoDomain is the Domain of an Assignment that is nowhere yet.
const NoDomain = -1

// Assignment is where a thread runs. The threads of one domain with equal masks form a class.
type Assignment struct {
	Domain int      // index into Machine.Domains
	Mask   cbm.Mask // 0: in no class, sharing all of the domain's ways
}

// Thread is the paper's thread: what is placed and given ways as one. It may be a workload of many
// CPUs, or the part of one that runs in one domain.
type Thread struct {
	Name      string
	IPC, MPKI []float64  // at 1 to Machine.Ways ways
	Weight    float64    // 0 means 1
	Demand    float64    // CPUs that it wants; 0 means 1
	Headroom  float64    // CPUs to keep free beside it, for its bursts; they do no work and fill no cache
	MinSpeed  float64    // a plan avoids making it slower than this, where 1 is alone on a whole cache
	MinWays   float64    // ways that it is guaranteed: a whole number, or a part of one
	Light     bool       // it hardly uses the cache
	Now       Assignment // where it is; Now.Domain may be NoDomain
	Fixed     bool       // it may not leave Now.Domain
	Allowed   []int      // domains that it may use; nil means all
	Family    int        // threads with the same nonzero value stay in one domain where they fit
}

// Problem is a machine and its busy threads.
type Problem struct {
	Machine Machine
	Threads []Thread
}

// Options steer the search. Costs and gains are in units of one thread's full speed.
type Options struct {
	Objective     Objective
	Refine        bool    // false: plain AANC, made legal
	CrossNode     bool    // threads may leave the NUMA node of Now.Domain
	MoveCost      float64 // charged for each thread that leaves Now.Domain
	CrossNodeCost float64 // charged on top where it also changes node
	MinGain       float64 // what Replan must win, after costs, to change a plan that is still legal
}

// Prediction is what the sharing model expects of a set of assignments.
type Prediction struct {
	Speeds     []float64 // each thread's progress, where 1 is alone on a whole cache
	Ways       []float64 // each thread's occupancy
	Throughput float64   // sum of weight x demand x speed
	Worst      float64   // largest slowdown, 1/speed
}

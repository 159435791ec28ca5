package fleet

import (
	"encoding/binary"
	"math"

	"github.com/cachepartd/cachepartd/internal/planner"
)

const (
	maxWayBytes = 1 << 32
	// speedTolerance is by how much the planner may miss a least speed, as it interpolates in tables.
	speedTolerance = 0.003
	// The planner's own bounds, which a carried curve must stay within.
	minIPC, maxMPKI, minWeight, maxWeight = 1e-6, 1e5, 1e-6, 1e6
)

// domain is one L3 cache of a node. Its threads are fixed in it, so it is planned on its own.
type domain struct {
	node     *node
	index    int
	machine  planner.Machine
	options  planner.Options
	cores    float64
	wayBytes float64
	planned  map[string]outcome // by the set of threads
}

// outcome is how a set of threads does in a domain.
type outcome struct {
	throughput float64
	allowed    bool // every guarantee and every floor is kept
}

func (d *domain) bytes() float64 { return d.wayBytes * float64(d.machine.Domains[0].Ways.Count()) }

// carry describes t for this domain's ways. A curve goes by bytes, and is level beyond the cache that
// it was measured on. The planner's speeds are relative to the top of the curve that it is given.
func (d *domain) carry(t *thread) planner.Thread {
	carried := planner.Thread{Name: t.Name, IPC: t.IPC, MPKI: t.MPKI, Weight: t.Weight, Demand: t.Demand, MinWays: t.MinWays, MinSpeed: t.MinSpeed}
	ways := d.machine.Ways
	if d.wayBytes == t.home.wayBytes && ways == len(t.IPC) {
		return carried
	}
	scale := d.wayBytes / t.home.wayBytes
	carried.IPC = make([]float64, ways)
	carried.MPKI = make([]float64, ways)
	for i := range ways {
		ipc, mpki := t.curves.At(scale * float64(i+1))
		carried.IPC[i] = max(ipc, minIPC)
		carried.MPKI[i] = min(mpki, maxMPKI)
	}
	topSpeed := carried.IPC[ways-1] / t.topIPC
	carried.Weight = min(max(t.Weight*topSpeed, minWeight), maxWeight)
	carried.MinSpeed = min(t.MinSpeed/topSpeed, 1)
	carried.MinWays = math.Ceil(t.MinWays / scale)
	return carried
}

// speeds partitions the domain among the threads. Each speed is read off the thread's own curve,
// because one that was carried to larger ways no longer shows what a part of a way is worth.
func (d *domain) speeds(threads []*thread) ([]float64, error) {
	problem := planner.Problem{Machine: d.machine}
	for _, t := range threads {
		problem.Threads = append(problem.Threads, d.carry(t))
	}
	assignments, err := planner.Plan(problem, d.options)
	if err != nil {
		return nil, err
	}
	prediction := planner.Predict(problem, assignments)
	for i, t := range threads {
		carried, held := problem.Threads[i], prediction.Ways[i]
		ipc, _ := planner.CurvesOf(carried).At(held)
		cpuShare := prediction.Speeds[i] * carried.IPC[len(carried.IPC)-1] / ipc
		prediction.Speeds[i] = cpuShare * t.speed(held*d.wayBytes)
	}
	return prediction.Speeds, nil
}

func outcomeOf(threads []*thread, speeds []float64) outcome {
	o := outcome{allowed: true}
	for i, t := range threads {
		o.throughput += t.Weight * t.Demand * speeds[i]
		o.allowed = o.allowed && speeds[i] >= t.floor
	}
	return o
}

func keyOf(threads []*thread) string {
	key := make([]byte, 0, 3*len(threads))
	for _, t := range threads {
		key = binary.AppendUvarint(key, uint64(t.index))
	}
	return string(key)
}

// rate plans each set of threads once.
func (d *domain) rate(threads []*thread, spent *effort) outcome {
	key := keyOf(threads)
	o, known := d.planned[key]
	if !known {
		spent.planned += len(threads)
		if speeds, err := d.speeds(threads); err == nil { // it fails where a guarantee cannot be met
			o = outcomeOf(threads, speeds)
		}
		d.planned[key] = o
	}
	return o
}

// rateToday plans the node as it is, and so sets the threads' floors.
func (n *node) rateToday() error {
	var l layout
	l.arrange(n, n.today.threads)
	for i, d := range n.domains {
		threads := l.threads[i]
		speeds, err := d.speeds(threads)
		if err != nil {
			return err
		}
		for j, t := range threads {
			t.floor = min(t.MinSpeed, speeds[j]) - speedTolerance
		}
		o := outcomeOf(threads, speeds)
		d.planned[keyOf(threads)] = o
		n.today.throughput += o.throughput
	}
	n.now = n.today
	return nil
}

package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/planner"
)

// The members of a capped class have one mask between them. So the ways are divided with those members as one thread
// in each domain, which gains nothing from ways beyond the cap.

// pooled is the problem with those threads joined. It also gives each part's index among the threads that are left.
func (t *task) pooled(problem planner.Problem, parts []part) (planner.Problem, []int) {
	indexOf, members := make([]int, len(parts)), map[model.Slot][]int{}
	var slots []model.Slot
	result := planner.Problem{Machine: problem.Machine}
	for i, p := range parts {
		class, capped := t.Snapshot.FixedClassOf(p.Owner)
		if !capped {
			indexOf[i], result.Threads = len(result.Threads), append(result.Threads, problem.Threads[i])
			continue
		}
		slot := model.Slot{Class: class, Domain: p.domain}
		if members[slot] == nil {
			slots = append(slots, slot)
		}
		members[slot] = append(members[slot], i)
	}
	for _, slot := range slots {
		var threads []planner.Thread
		for _, i := range members[slot] {
			indexOf[i], threads = len(result.Threads), append(threads, problem.Threads[i])
		}
		most := cmp.Or(t.Snapshot.Fixed[slot.Class].Domains[slot.Domain].MaxWays, t.Machine.Ways)
		result.Threads = append(result.Threads, pool(threads, most))
	}
	return result, indexOf
}

// pool is the one thread that stands for several which share a mask of at most that many ways.
func pool(threads []planner.Thread, most int) planner.Thread {
	ways := len(threads[0].IPC)
	one := planner.Thread{Name: threads[0].Name, Now: threads[0].Now, Fixed: true}
	var worth, topIPC, leastSpeed float64
	for _, member := range threads {
		one.Demand += member.Demand
		one.MinWays += math.Ceil(member.MinWays)
		worth += member.Weight * member.Demand
		topIPC += member.Demand * member.IPC[ways-1]
		leastSpeed += member.Weight * member.Demand * member.MinSpeed
	}
	topIPC, leastSpeed = topIPC/one.Demand, leastSpeed/worth

	speed, starved := 0.0, false
	for size := 1; size <= ways; size++ {
		run := shareMask(threads, min(size, most))
		speed = max(speed, run.work/worth)
		one.IPC = append(one.IPC, speed*topIPC)
		one.MPKI = append(one.MPKI, run.misses/(one.Demand*speed*topIPC))
		if starved && !run.starves { // The mean would hide a member that loses more than it may.
			leastSpeed = max(leastSpeed, speed)
		}
		starved = run.starves
	}
	one.Weight, one.MinSpeed, one.MinWays = worth/one.Demand*speed, min(leastSpeed/speed, 1), min(one.MinWays, float64(ways))
	return one
}

// sharedRun is how some threads run on ways that they have to themselves.
type sharedRun struct {
	work    float64 // weighted CPUs at full speed
	misses  float64 // CPUs times IPC times MPKI
	starves bool    // one of them is below its least speed
}

func shareMask(threads []planner.Thread, ways int) sharedRun {
	mask := cbm.Run(0, ways)
	machine := planner.Machine{Ways: len(threads[0].IPC), Domains: []planner.Domain{{Ways: mask, Cores: math.Inf(1)}}}
	prediction := planner.Predict(planner.Problem{Machine: machine, Threads: threads}, slices.Repeat([]planner.Assignment{{Mask: mask}}, len(threads)))
	var run sharedRun
	for i, member := range threads {
		ipc, mpki := model.Curve{IPC: member.IPC, MPKI: member.MPKI}.At(prediction.Ways[i])
		run.work += member.Weight * member.Demand * prediction.Speeds[i]
		run.misses += member.Demand * ipc * mpki
		run.starves = run.starves || prediction.Speeds[i] < member.MinSpeed
	}
	return run
}

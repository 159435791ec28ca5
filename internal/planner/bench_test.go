package planner

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// cpuTime includes the garbage collector, and leaves out time that other programs took.
func cpuTime(b *testing.B) time.Duration {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now); err != nil {
		b.Fatal(err)
	}
	return time.Duration(now.Nano())
}

// timed adds the CPU time of one call to total.
func timed(b *testing.B, total *time.Duration, plan func(Problem, Options) ([]Assignment, error), p Problem, o Options) []Assignment {
	start := cpuTime(b)
	assignments, err := plan(p, o)
	if *total += cpuTime(b) - start; err != nil {
		b.Fatal(err)
	}
	return assignments
}

// benchmarkHost times a plan from scratch, and a replan after one thread was replaced by another.
func benchmarkHost(b *testing.B, p Problem, o Options) {
	var plan, replan time.Duration
	random := rand.New(rand.NewPCG(1, 1))
	for b.Loop() {
		changed := assigned(p, timed(b, &plan, Plan, p, o))
		t := &changed.Threads[random.IntN(len(p.Threads))]
		domain := t.Now.Domain
		*t = randomThread(random, "new", p.Machine.Ways)
		t.Now.Domain = domain
		timed(b, &replan, Replan, changed, o)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(1000*plan.Seconds()/float64(b.N), "ms/plan")
	b.ReportMetric(1000*replan.Seconds()/float64(b.N), "ms/replan")
	b.ReportMetric(replan.Seconds()/plan.Seconds(), "replan/plan")
}

func BenchmarkHosts(b *testing.B) {
	twins := randomMix(1, machine(2, 32, 11, 7))
	copy(twins.Threads, slices.Repeat([]Thread{hungry(11)}, 40))
	for i := range 40 {
		twins.Threads[i].Family = 1
	}
	for _, p := range []Problem{
		randomMix(1, machine(2, 4, 11, 7)), randomMix(1, machine(24, 8, 16, 15)),
		twins, randomMix(1, machine(2, 100, 15, 14)), randomMix(1, machine(1, 200, 20, 15)),
	} {
		for _, o := range []Options{refined(), fairly()} {
			b.Run(fmt.Sprintf("%d-on-%d/%s", len(p.Threads), len(p.Machine.Domains), o.Objective), func(b *testing.B) { benchmarkHost(b, p, o) })
		}
	}
}

// BenchmarkTenfold compares 1,920 threads on 240 domains with 192 on 24.
func BenchmarkTenfold(b *testing.B) {
	small, large := randomMix(1, machine(24, 8, 16, 15)), randomMix(1, machine(240, 8, 16, 15))
	for _, o := range []Options{refined(), fairly()} {
		b.Run(string(o.Objective), func(b *testing.B) {
			var once, tenfold time.Duration
			for b.Loop() {
				timed(b, &once, Plan, small, o)
				timed(b, &tenfold, Plan, large, o)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(tenfold.Seconds()/once.Seconds(), "large/small")
		})
	}
}

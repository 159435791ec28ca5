package aa_test

import (
	"math"
	"math/rand/v2"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/aa"
	"github.com/cachepartd/cachepartd/internal/aa/instances"
)

func curves() map[string]instances.Curve {
	return map[string]instances.Curve{"concave": instances.Concave(instances.Uniform), "nonconcave": instances.Nonconcave(instances.Uniform)}
}

func problems(curve instances.Curve, count, servers, threads int) []aa.Problem {
	random, all := rand.New(rand.NewPCG(1, 2)), make([]aa.Problem, count)
	for k := range all {
		all[k] = curve.Problem(random, servers, threads, 100)
	}
	return all
}

// contender is timed in turn with another, and in processor time, so that a busy machine matters little.
type contender struct {
	spent  time.Duration
	calls  int
	bounds []float64
}

// processorTime includes the garbage collector's.
func processorTime() time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		panic(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func run[P any](c *contender, problems []P, bound func(P) float64) {
	c.bounds = c.bounds[:0]
	start := processorTime()
	for _, p := range problems {
		c.bounds = append(c.bounds, bound(p))
	}
	c.spent, c.calls = c.spent+processorTime()-start, c.calls+len(problems)
}

func (c *contender) milliseconds() float64 { return 1e3 * c.spent.Seconds() / float64(c.calls) }

func boundOf(b *testing.B, solve func(aa.Problem) (aa.Solution, error)) func(aa.Problem) float64 {
	return func(p aa.Problem) float64 {
		s, err := solve(p)
		if err != nil {
			b.Fatal(err)
		}
		return s.UpperBound
	}
}

func race[P any](b *testing.B, problems []P, ours, plain func(P) float64) {
	var quick, slow contender
	runtime.GC()
	for b.Loop() {
		run(&quick, problems, ours)
		run(&slow, problems, plain)
	}
	for k, want := range slow.bounds {
		if math.Abs(quick.bounds[k]-want) > 1e-10*want {
			b.Fatalf("the bound is %v, and the plain program gives %v", quick.bounds[k], want)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(quick.milliseconds(), "ms")
	b.ReportMetric(slow.milliseconds(), "plain-ms")
	b.ReportMetric(slow.milliseconds()/quick.milliseconds(), "times-faster")
}

func BenchmarkAANCAgainstPlain(b *testing.B) {
	for name, curve := range curves() {
		b.Run(name, func(b *testing.B) { race(b, problems(curve, 50, 8, 100), boundOf(b, aa.AANC), aa.PlainProgram) })
	}
}

func BenchmarkAAMRAgainstPlain(b *testing.B) {
	random, all := rand.New(rand.NewPCG(1, 2)), make([]aa.MultiProblem, 4)
	for k := range all {
		all[k] = instances.TwoResources(random, 4, 28, 40, 20)
	}
	race(b, all, func(p aa.MultiProblem) float64 {
		s, err := aa.AAMR(p)
		if err != nil {
			b.Fatal(err)
		}
		return s.UpperBound
	}, aa.PlainDPSOPT)
}

// BenchmarkTenTimes times AANC at the named number of threads and at ten times that, with ten times the servers.
func BenchmarkTenTimes(b *testing.B) {
	for name, curve := range curves() {
		for size, threads := range map[string]int{"100": 100, "1000": 1000, "10000": 10_000} {
			b.Run(name+"/"+size, func(b *testing.B) {
				count, servers := max(1, 10_000/threads), threads*8/100
				smaller, larger := problems(curve, 10*count, servers, threads), problems(curve, count, 10*servers, 10*threads)
				var small, large contender
				runtime.GC() // of what making the problems left
				for b.Loop() {
					run(&small, smaller, boundOf(b, aa.AANC))
					run(&large, larger, boundOf(b, aa.AANC))
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(large.milliseconds(), "larger-ms")
				b.ReportMetric(large.milliseconds()/small.milliseconds(), "times-slower")
			})
		}
	}
}

// BenchmarkHundredThousandThreads counts every byte allocated, which is more than is ever in use.
func BenchmarkHundredThousandThreads(b *testing.B) {
	p := problems(curves()["concave"], 1, 1000, 100_000)[0]
	for name, solve := range map[string]func(aa.Problem) (aa.Solution, error){"greedy": aa.Greedy, "fast": aa.Fast, "aanc": aa.AANC, "best": aa.Best} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				boundOf(b, solve)(p)
			}
			b.ReportMetric(float64(8*len(p.Threads)*len(p.Threads[0].Utility)), "input-B")
		})
	}
}

func BenchmarkBest(b *testing.B) {
	for name, curve := range curves() {
		b.Run(name, func(b *testing.B) {
			all := problems(curve, 50, 8, 100)
			for k := 0; b.Loop(); k++ {
				boundOf(b, aa.Best)(all[k%len(all)])
			}
		})
	}
}

package planner

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

func in(domain int, threads ...Thread) []Thread {
	threads = slices.Clone(threads)
	for i := range threads {
		threads[i].Now.Domain = domain
	}
	return threads
}

func copies(count int, t Thread) []Thread { return slices.Repeat([]Thread{t}, count) }

func headcount(domains int, assignments []Assignment) []int {
	counts := make([]int, domains)
	for _, assignment := range assignments {
		counts[assignment.Domain]++
	}
	return counts
}

// bothWays runs a test against Plan and Replan.
func bothWays(t *testing.T, test func(t *testing.T, plan func(Problem, Options) []Assignment)) {
	for name, plan := range map[string]func(Problem, Options) ([]Assignment, error){"Plan": Plan, "Replan": Replan} {
		t.Run(name, func(t *testing.T) {
			test(t, func(p Problem, o Options) []Assignment { t.Helper(); return must(t, plan, p, o) })
		})
	}
}

func TestStreamersAreConfined(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(1, 4, 11, 7), []Thread{hungry(11), streaming(11), streaming(11)}}
		for _, o := range []Options{refined(), fairly(), {}} {
			if assignments := plan(p, o); assignments[0].Mask.Count() != 10 || assignments[1] != assignments[2] {
				t.Errorf("%+v: %v", o, assignments)
			}
		}
	})
}

func TestNothingToWinGivesOneClass(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(1, 8, 11, 7), append(copies(3, light(11)), copies(3, streaming(11))...)}
		for _, o := range []Options{refined(), fairly()} {
			if assignments := plan(p, o); !slices.Equal(assignments, slices.Repeat([]Assignment{{0, 0x7ff}}, 6)) {
				t.Errorf("%s: %v", o.Objective, assignments)
			}
		}
	})
}

func TestShareableWaysGoToWhoMindsLeast(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		for _, c := range []struct {
			ways            int
			shareable, want cbm.Mask
		}{{11, 0x600, 0x600}, {20, 0xc0001, 0xc0000}, {11, 0x3, 0x3}} {
			p := Problem{machine(1, 4, c.ways, 7), []Thread{hungry(c.ways), streaming(c.ways)}}
			p.Machine.Domains[0].Shareable = c.shareable
			if assignments := plan(p, refined()); assignments[1].Mask != c.want {
				t.Errorf("shareable %v: %v", c.shareable, assignments)
			}
		}
	})
}

func TestWeightWinsWays(t *testing.T) {
	p := Problem{machine(1, 2, 12, 7), copies(2, hungry(12))}
	p.Threads[1].Weight = 4
	for _, o := range []Options{refined(), fairly()} {
		if assignments := must(t, Plan, p, o); assignments[1].Mask.Count() < 8 {
			t.Errorf("%s: %v", o.Objective, assignments)
		}
	}
}

func TestGuarantees(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(1, 4, 11, 2), []Thread{light(11), streaming(11), hungry(11)}}
		p.Threads[0].MinWays, p.Machine.Domains[0].Shareable = 10, 0x600
		if assignments := plan(p, refined()); assignments[0].Mask != 0x7fe {
			t.Errorf("a guarantee that needs the I/O ways: %v", assignments)
		}
		p = Problem{machine(1, 4, 4, 1), copies(2, hungry(4))}
		p.Threads[0].MinWays, p.Threads[1].MinWays = 2, 2
		plan(p, refined()) // twins halve their one class

		p = Problem{machine(4, 4, 11, 3), in(0, copies(16, hungry(11))...)}
		for i := range 8 {
			p.Threads[i].MinWays = float64(3 + 4*(i%2))
		}
		plan(p, refined()) // only a 3 and a 7 in each domain leave a way for the rest
		plan(p, Options{})
	})
}

func TestImpossibleGuaranteesNameTheThread(t *testing.T) {
	p := Problem{machine(1, 4, 11, 7), []Thread{light(11), hungry(11)}}
	p.Threads[0].MinWays, p.Threads[1].MinWays = 5, 7
	for _, plan := range []func(Problem, Options) ([]Assignment, error){Plan, Replan} {
		if _, err := plan(p, refined()); err == nil || !strings.Contains(err.Error(), `thread "hungry" its 7 ways`) {
			t.Errorf("got %v", err)
		}
	}
}

func TestLoadFollowsCores(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		for _, c := range []struct {
			cores  []float64
			demand float64
			want   []int
		}{
			{[]float64{8, 2, 0}, 1, []int{16, 4, 0}},
			{[]float64{32, 2}, 0.97, []int{32, 2}},
			{[]float64{3.9, 1.95}, 1.01, []int{4, 2}},
			{[]float64{0, -1}, 1, []int{3, 3}},
			{[]float64{2, 1}, 0.5, []int{4, 2}},
		} {
			p := Problem{Machine: machine(len(c.cores), 0, 11, 4)}
			for d, cores := range c.cores {
				p.Machine.Domains[d].Cores = cores
				p.Threads = append(p.Threads, in(0, copies(c.want[d], hungry(11))...)...)
			}
			for i := range p.Threads {
				p.Threads[i].Demand = c.demand
			}
			if got := headcount(len(c.cores), plan(p, refined())); !slices.Equal(got, c.want) {
				t.Errorf("cores %v: %v threads, want %v", c.cores, got, c.want)
			}
		}
	})
}

func TestAFullDomainPassesAThreadOn(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(3, 1, 4, 2), append(in(0, light(4), light(4)), in(1, light(4))...)}
		p.Threads[0].Fixed, p.Threads[1].Allowed, p.Threads[2].Allowed = true, []int{0, 1}, []int{1, 2}
		if got := headcount(3, plan(p, refined())); !slices.Equal(got, []int{1, 1, 1}) {
			t.Errorf("%v threads", got)
		}
	})
}

func TestMovesMustPayAndCrossNodesOnlyIfAsked(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(2, 2, 11, 4), append(in(0, hungry(11), hungry(11)), in(1, light(11), light(11))...)}
		apart := func(o Options) bool { assignments := plan(p, o); return assignments[0].Domain != assignments[1].Domain }
		o := refined()
		if !apart(o) || apart(Options{Refine: true, MoveCost: 1}) {
			t.Error("the hungry threads should part if, and only if, that pays")
		}
		p.Machine.Domains[1].Node = 1
		if apart(o) {
			t.Error("a thread crossed nodes unasked")
		}
		if o.CrossNode = true; !apart(o) {
			t.Error("no thread crossed nodes")
		}
		if o.CrossNodeCost = 1; apart(o) {
			t.Error("a thread crossed nodes at a loss")
		}
	})
}

func related(threads []Thread) []Thread {
	for i := range threads {
		threads[i].Family = 1
	}
	return threads
}

func TestFamilies(t *testing.T) {
	mild := program("mild", 11, 0.8, 5, func(share float64) float64 { return 12 * math.Exp(-4*share) })
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		for name, c := range map[string]struct {
			threads []Thread
			cores   float64
			want    []int
		}{
			"stays for a small gain": {related(in(0, mild, mild)), 4, []int{2, 0}},
			"parts for a clear gain": {related(in(0, hungry(11), hungry(11))), 4, []int{1, 1}},
			"parts to fit":           {related(in(0, copies(6, light(11))...)), 4, []int{4, 2}},
			"stays spread":           {related(append(in(0, light(11), light(11)), in(1, light(11))...)), 4, []int{2, 1}},
		} {
			o := refined()
			o.MinGain = 0
			if got := headcount(2, plan(Problem{machine(2, c.cores, 11, 4), c.threads}, o)); !slices.Equal(got, c.want) {
				t.Errorf("%s: %v threads, want %v", name, got, c.want)
			}
		}
	})
}

func TestAFamilyCrossesNodesWhole(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(2, 16, 11, 1), append(related(in(0, copies(12, streaming(11))...)), in(0, hungry(11))...)}
		p.Threads[12].Fixed, p.Machine.Domains[1].Node = true, 1
		o := refined()
		o.CrossNode = true
		if got := headcount(2, plan(p, o)); !slices.Equal(got, []int{1, 12}) {
			t.Errorf("%v threads", got)
		}
	})
}

func TestFairnessPlansTheOtherDomainsToo(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := Problem{machine(2, 8, 11, 4), append(in(0, hungry(11), streaming(11)), in(1, copies(8, hungry(11))...)...)}
		p.Machine.Domains[1].Node = 1
		if assignments := plan(p, fairly()); assignments[0].Mask.Count() != 10 {
			t.Errorf("%v", assignments)
		}
	})
}

func TestPlansAreDeterministic(t *testing.T) {
	bothWays(t, func(t *testing.T, plan func(Problem, Options) []Assignment) {
		p := randomMix(1, machine(5, 4, 11, 4))
		for i := range p.Threads {
			p.Threads[i].Family = i % 7
		}
		if first, second := plan(p, refined()), plan(p, refined()); !slices.Equal(first, second) {
			t.Errorf("%v, then %v", first, second)
		}
	})
}

func TestBadProblemsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*Problem, *Thread){
		"0 domains":             func(p *Problem, _ *Thread) { p.Machine.Domains = nil },
		"0 classes":             func(p *Problem, _ *Thread) { p.Machine.Classes = 0 },
		"one unbroken run":      func(p *Problem, _ *Thread) { p.Machine.Domains[0].Ways = 0x5 },
		"NaN cores":             func(p *Problem, _ *Thread) { p.Machine.Domains[0].Cores = math.NaN() },
		"3 IPC and 4 MPKI":      func(_ *Problem, t *Thread) { t.IPC = t.IPC[1:] },
		"IPC at 2 ways is 0":    func(_ *Problem, t *Thread) { t.IPC[1] = 0 },
		"MPKI at 4 ways is NaN": func(_ *Problem, t *Thread) { t.MPKI[3] = math.NaN() },
		"weight is -1":          func(_ *Problem, t *Thread) { t.Weight = -1 },
		"guaranteed 5 ways":     func(_ *Problem, t *Thread) { t.MinWays = 5 },
		"in domain 1":           func(_ *Problem, t *Thread) { t.Now.Domain = 1 },
		"fixed but in no":       func(_ *Problem, t *Thread) { t.Fixed = true },
		"allowed no domain":     func(_ *Problem, t *Thread) { t.Allowed = []int{} },
	} {
		p := Problem{machine(1, 2, 4, 2), []Thread{hungry(4)}}
		spoil(&p, &p.Threads[0])
		if _, err := Plan(p, refined()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAGuaranteeBeyondTheCacheIsCalledThat(t *testing.T) {
	for ways, want := range map[float64]string{
		40: "guaranteed 40 ways, which is more than the cache has; give 0 to 4",
		4:  "guaranteed 4 ways, which is more than the 3 usable ways of domain 0",
	} {
		p := Problem{machine(1, 2, 4, 2), []Thread{hungry(4)}}
		p.Machine.Domains[0].Ways, p.Threads[0].MinWays = 0x7, ways
		if _, err := Plan(p, refined()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

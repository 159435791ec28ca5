package profiler

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

const ways = 11

// sweep runs a sweep against a program whose occupancy follows its mask as fast as the neighbours evict.
func sweep(p sim.Program, evictedWays, noise float64, monitored bool) (points []model.Point, windows int) {
	random := rand.New(rand.NewPCG(1, 1))
	s := NewSweep(Range{Low: 1, High: 9, Span: ways, Held: ways, WayBytes: 1, Private: true})
	held := float64(ways)
	for ; s.Ways() > 0; windows++ {
		size := float64(s.Ways())
		held = size + max(held-size, 0)*math.Exp(-evictedWays/(ways-size))
		at := int(math.Round(held))
		instructions := 1e8 * p.IPC[at] * (1 + noise*random.NormFloat64())
		const length = 50 * time.Millisecond
		w := Window{Evicted: evictedWays, Occupancy: -1, Own: host.Counts{
			Time: length, CoreTime: length, CacheTime: length, Cycles: 1e8, Instructions: uint64(instructions),
			References: uint64(instructions * p.APKI / 1000), Misses: uint64(instructions * p.MPKI[at] / 1000),
		}}
		if monitored {
			w.Occupancy = held
		}
		s = s.After(w)
	}
	return s.Points(), windows
}

func TestSweepAndFitRecoverTheCurve(t *testing.T) {
	for _, p := range []sim.Program{sim.Hungry("hungry", ways), sim.Cliff("cliff", ways), sim.Streaming("streaming", ways)} {
		for _, noise := range []float64{0.002, 0.03} {
			points, _ := sweep(p, 100, noise, true)
			curve := Fit(points, ways)
			for way := 1; way <= ways; way++ {
				if got := curve.IPC[way-1]; math.Abs(got/p.IPC[way]-1) > 0.05 {
					t.Errorf("%s, noise %v, %d ways: IPC %.3f, the truth is %.3f", p.Name, noise, way, got, p.IPC[way])
				}
			}
			if !curve.Measured || (curve.Cliffs > 0) != (p.Name == "cliff") || !slices.IsSorted(curve.IPC) {
				t.Errorf("%s, noise %v: %+v", p.Name, noise, curve)
			}
		}
	}
}

func TestFlatCurvesCostFewPoints(t *testing.T) {
	if points, windows := sweep(sim.Streaming("streaming", ways), 100, 0.002, true); len(points) != 3 || windows > 12 {
		t.Errorf("%d points in %d windows", len(points), windows)
	}
}

func TestUnsettledPointsAreDropped(t *testing.T) {
	p := sim.Hungry("hungry", ways)
	for _, evicted := range []float64{0, 0.5, 2, 5} {
		for _, monitored := range []bool{true, false} {
			points, _ := sweep(p, evicted, 0.002, monitored)
			for _, point := range points {
				if want := p.IPC[int(point.Ways)]; math.Abs(point.IPC/want-1) > 0.02 {
					t.Errorf("evicting %v ways a window: kept %+v, the truth is %.3f", evicted, point, want)
				}
			}
			if evicted == 0 && len(points) > 0 || evicted == 5 && len(points) < 5 {
				t.Errorf("evicting %v ways a window gave %d points", evicted, len(points))
			}
		}
	}
}

func ratesOf(p sim.Program, way int) host.Rates {
	return host.Rates{IPC: p.IPC[way], APKI: p.APKI, MPKI: p.MPKI[way]}
}

func TestExplainsItsOwnProgramAtAnySizeAndNoOther(t *testing.T) {
	programs := []sim.Program{sim.Hungry("hungry", ways), sim.Cliff("cliff", ways), sim.Streaming("streaming", ways)}
	for _, own := range programs {
		points, _ := sweep(own, 100, 0.002, true)
		curve := Fit(points, ways)
		for _, seen := range programs {
			for way := range ways + 1 {
				if got := explains(curve, ratesOf(seen, way), 2*alike); got != (own.Name == seen.Name) || got == (misfitOf(curve, ratesOf(seen, way), 0, false).excess(1.3) > 0) {
					t.Errorf("the curve of %s explains %s on %d ways: %v", own.Name, seen.Name, way, got)
				}
			}
		}
	}
}

func TestEstimatesTellHungryFromStreamingAndLight(t *testing.T) {
	gain := func(p sim.Program) float64 {
		curve := estimate(ratesOf(p, 3), sightings{{3, p.MPKI[3] / p.APKI}}, ways)
		if curve.Measured || math.Abs(curve.IPC[2]/p.IPC[3]-1) > 1e-9 {
			t.Errorf("%s: %+v", p.Name, curve)
		}
		return curve.IPC[ways-1]/curve.IPC[0] - 1
	}
	hungry, streaming, light := gain(sim.Hungry("h", ways)), gain(sim.Streaming("s", ways)), gain(sim.Light("l", ways))
	if hungry < 0.3 || streaming > hungry/2 || light != 0 {
		t.Errorf("gains: hungry %.2f, streaming %.2f, light %.2f", hungry, streaming, light)
	}
}

func TestAnyPointsGiveFiniteOrderedCurves(t *testing.T) {
	random := rand.New(rand.NewPCG(4, 4))
	for range 2000 {
		var points []model.Point
		for range 1 + random.IntN(6) {
			apki := float64(random.IntN(3)) * 50 * random.Float64()
			points = append(points, model.Point{
				Ways: float64(1+random.IntN(40)) / 2, IPC: 0.01 + 4*random.Float64(),
				APKI: apki, MPKI: apki * float64(random.IntN(3)) / 2, Error: 0.002 + random.Float64()/10,
			})
		}
		curve := Fit(points, 1+random.IntN(20))
		for i, ipc := range curve.IPC {
			if mpki := curve.MPKI[i]; !(ipc > 0 && ipc < 1e3 && mpki >= 0 && mpki < 1e3) || i > 0 && ipc < curve.IPC[i-1] {
				t.Fatalf("%+v", curve)
			}
		}
	}
}

// The program's phases move its IPC by 15% between windows, which is as much as several ways do.
func TestPhasesAreToldFromTheEffectOfWays(t *testing.T) {
	const runs = 100
	for _, p := range []sim.Program{sim.Hungry("hungry", ways), sim.Streaming("streaming", ways)} {
		random, squares := rand.New(rand.NewPCG(2, 2)), 0.0
		for range runs {
			s := NewSweep(Range{Low: 1, High: 9, Span: ways, Private: true})
			for s.Ways() > 0 {
				const length = 50 * time.Millisecond
				phase := 0.3 * random.NormFloat64()
				instructions := 1e8 * p.IPC[s.Ways()] * math.Exp(-0.4*phase+0.08*random.NormFloat64())
				s = s.After(Window{Occupancy: -1, Own: host.Counts{
					Time: length, CoreTime: length, CacheTime: length, Cycles: 1e8, Instructions: uint64(instructions),
					References: uint64(instructions * p.APKI * math.Exp(phase) / 1000), Misses: uint64(instructions * p.MPKI[s.Ways()] * math.Exp(phase) / 1000),
				}})
			}
			curve := Fit(s.Points(), ways)
			squares += square(curve.IPC[0]/curve.IPC[8] - p.IPC[1]/p.IPC[9])
		}
		if deviation := math.Sqrt(squares / runs); deviation > 0.03 {
			t.Errorf("%s: its speed on one way is off by %.3f", p.Name, deviation)
		}
	}
}

func TestCurvesCarryOverToOtherCPUsAndOtherWays(t *testing.T) {
	points, _ := sweep(sim.Hungry("hungry", ways), 100, 0.002, true)
	p := Fit(points, ways)
	for name, c := range map[string]struct {
		sharing, cpus, waySize float64
		like                   int // the ways of the curve that four ways are then worth
	}{
		"shared": {1, 4, 1, 4}, "private": {0, 4, 1, 2}, "fewer private": {0, 1, 1, 8}, "smaller ways": {1, 2, 0.5, 2},
	} {
		p.Traits = model.Traits{CPUs: 2, Sharing: c.sharing}
		if ipc, _ := p.For(c.cpus, c.waySize); math.Abs(ipc[3]-p.IPC[c.like-1]) > 1e-9 {
			t.Errorf("%s: IPC %.3f on four ways, and the curve is %.3f", name, ipc[3], p.IPC)
		}
	}
}

func TestNoiseIsNoSlopeWhereTheMissesDoNotChange(t *testing.T) {
	points := []model.Point{{Ways: 8, IPC: 1.78, APKI: 6, MPKI: 6, Error: 0.004}, {Ways: 9, IPC: 1.81, APKI: 6, MPKI: 5.9999, Error: 0.004}}
	if ipc := Fit(points, ways).IPC; ipc[ways-1] > 1.001*ipc[0] {
		t.Errorf("got %v", ipc)
	}
}

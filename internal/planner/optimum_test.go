package planner

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
)

// measure is what an objective maximises.
func measure(objective Objective, p Prediction) float64 {
	if objective == Fairness {
		return -p.Worst
	}
	return p.Throughput
}

// optimum is the measure of the best of all plans for equal domains, by exhaustion over sets of threads.
func optimum(p Problem, objective Objective) float64 {
	sets, ways := 1<<len(p.Threads), p.Machine.Ways
	combine, nothing := func(a, b float64) float64 { return a + b }, 0.0
	if objective == Fairness {
		combine, nothing = math.Min, math.Inf(1)
	}
	// extend lets best[set][width] use one more part: a class of a domain, or a domain of the machine.
	extend := func(best, part [][]float64) {
		for set := sets - 1; set > 0; set-- {
			for sub := set; sub > 0; sub = (sub - 1) & set {
				for width := range best[set] {
					for own := range width + 1 {
						best[set][width] = max(best[set][width], combine(part[sub][own], best[set&^sub][width-own]))
					}
				}
			}
		}
	}
	table := func(widths int, value func(set, width int) float64) [][]float64 {
		rows := make([][]float64, sets)
		for set := range rows {
			for width := range widths {
				switch {
				case set == 0:
					rows[set] = append(rows[set], nothing)
				case value == nil || bits.OnesCount(uint(set)) > int(p.Machine.Domains[0].Cores):
					rows[set] = append(rows[set], math.Inf(-1))
				default:
					rows[set] = append(rows[set], value(set, width))
				}
			}
		}
		return rows
	}
	class := table(ways+1, func(set, width int) float64 { return classMeasure(p, objective, set, width) })
	domain, host := table(ways+1, nil), table(1, nil)
	for range p.Machine.Classes {
		extend(domain, class)
	}
	full := table(1, func(set, _ int) float64 { return domain[set][ways] })
	for range p.Machine.Domains {
		extend(host, full)
	}
	return host[sets-1][0]
}

func classMeasure(p Problem, objective Objective, set, width int) float64 {
	if width == 0 {
		return math.Inf(-1)
	}
	assignments := make([]Assignment, len(p.Threads))
	for i := range assignments {
		assignments[i] = Assignment{Domain: set>>i&1 - 1, Mask: cbm.Run(0, width)}
	}
	return measure(objective, Predict(p, assignments))
}

func TestPlansAreNearTheOptimum(t *testing.T) {
	for _, m := range []Machine{machine(1, 7, 11, 7), machine(1, 7, 12, 2), machine(2, 4, 11, 3), machine(3, 2, 16, 2)} {
		for _, objective := range []Objective{Throughput, Fairness} {
			var won, possible float64
			for seed := range uint64(5) {
				p := randomMix(seed, m)
				none := measure(objective, Predict(p, Unmanaged(p)))
				won += measure(objective, Predict(p, must(t, Plan, p, Options{Objective: objective, Refine: true}))) - none
				possible += optimum(p, objective) - none
			}
			if share := won / possible; share < 0.98 || share > 1.001 {
				t.Errorf("%s on %d domains with %d classes: won %.3f of the possible gain", objective, len(m.Domains), m.Classes, share)
			}
		}
	}
}

// measuredCurves reads the CSV file that $CURVES names, if any.
func measuredCurves(b *testing.B) []curvecsv.Program {
	path := os.Getenv("CURVES")
	if path == "" {
		return nil
	}
	text, err := textfile.Read(path, nil, 32<<20)
	if err != nil {
		b.Fatal(err)
	}
	table, err := curvecsv.Read(text, nil)
	if err != nil {
		b.Fatal(err)
	}
	return table.Programs
}

// drawMix fills the cores with programs drawn at random, or with synthetic ones if there are none.
func drawMix(seed uint64, domains, cores int, programs []curvecsv.Program) Problem {
	const classes = 7
	if programs == nil {
		return randomMix(seed, machine(domains, float64(cores), 11, classes))
	}
	random := rand.New(rand.NewPCG(seed, 0))
	p := Problem{Machine: machine(domains, float64(cores), len(programs[0].IPC), classes)}
	for range domains * cores {
		drawn := programs[random.IntN(len(programs))]
		p.Threads = append(p.Threads, Thread{Name: drawn.Name, IPC: drawn.IPC, MPKI: drawn.MPKI, Now: Assignment{Domain: NoDomain}})
	}
	return p
}

// BenchmarkGain reports what the sharing model predicts over no partitioning, in percent of
// throughput and as the worst slowdown, for plain AANC, the refined plan and the optimum.
func BenchmarkGain(b *testing.B) {
	const mixes, exhaustible = 40, 10
	programs := measuredCurves(b)
	for _, shape := range [][2]int{{1, 4}, {1, 8}, {1, 16}, {2, 5}, {2, 16}, {24, 8}} {
		b.Run(fmt.Sprintf("%dx%d", shape[0], shape[1]), func(b *testing.B) {
			means := map[string]float64{"ns/op": 0}
			for seed := range uint64(mixes) {
				p := drawMix(seed, shape[0], shape[1], programs)
				none := Predict(p, Unmanaged(p))
				predict := func(o Options) Prediction { return Predict(p, must(b, Plan, p, o)) }
				gain := func(throughput float64) float64 { return 100 * (throughput/none.Throughput - 1) / mixes }
				means["%AANC"] += gain(predict(Options{}).Throughput)
				means["%refined"] += gain(predict(Options{Refine: true}).Throughput)
				means["worst-none"] += none.Worst / mixes
				means["worst-AANC"] += predict(Options{}).Worst / mixes
				means["worst-refined"] += predict(Options{Objective: Fairness, Refine: true}).Worst / mixes
				if len(p.Threads) <= exhaustible {
					means["%optimum"] += gain(optimum(p, Throughput))
					means["worst-optimum"] -= optimum(p, Fairness) / mixes
				}
			}
			for unit, mean := range means {
				b.ReportMetric(mean, unit)
			}
		})
	}
}

package evaluation

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"

	"gonum.org/v1/gonum/stat"

	"github.com/cachepartd/cachepartd/internal/aa"
)

// MaxTrials is the most trials for each point.
const MaxTrials = 10_000

// Settings decide the results completely.
type Settings struct {
	Seed   uint64 `json:"seed"`
	Trials int    `json:"trials"`
}

// Result is a study and what it found.
type Result struct {
	Study
	Rows []Row `json:"rows"`
}

// Row has, for one value of the parameter, means over the trials of ratios of utility.
// A trial in which a ratio would divide by zero is left out of its mean; nil stands for no mean.
type Row struct {
	Value     float64  `json:"value"`
	OverBound *float64 `json:"over_bound"`
	Error     *float64 `json:"over_bound_error"` // standard error
	Best      *float64 `json:"best_over_bound"`
	OverUU    *float64 `json:"over_uu"`
	OverUR    *float64 `json:"over_ur"`
	OverRU    *float64 `json:"over_ru"`
	OverRR    *float64 `json:"over_rr"`
}

// utilities is what each algorithm reached in one trial, by name.
type utilities map[string]float64

const bound = "bound"

// Run does the study on all processors. It calls progress after each trial, from any goroutine.
func (s Study) Run(settings Settings, progress func()) (Result, error) {
	result := Result{Study: s}
	for _, value := range s.values {
		row, err := s.point(value, settings, progress)
		if err != nil {
			return Result{}, fmt.Errorf("%s at %s %v: %w", s.Name, s.Parameter, value, err)
		}
		result.Rows = append(result.Rows, row)
	}
	return result, nil
}

func (s Study) point(value float64, settings Settings, progress func()) (Row, error) {
	trials, errs := make([]utilities, settings.Trials), make([]error, settings.Trials)
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() {
			for k := taken.Add(1) - 1; k < int64(len(trials)); k = taken.Add(1) - 1 {
				trials[k], errs[k] = s.trial(value, settings.Seed, k)
				progress()
			}
		})
	}
	workers.Wait()
	if err := cmp.Or(errs...); err != nil {
		return Row{}, err
	}
	row := Row{Value: value}
	row.OverBound, row.Error = meanRatio(trials, s.Algorithm, bound)
	row.Best, _ = meanRatio(trials, "best", bound)
	row.OverUU, _ = meanRatio(trials, s.Algorithm, "uu")
	row.OverUR, _ = meanRatio(trials, s.Algorithm, "ur")
	row.OverRU, _ = meanRatio(trials, s.Algorithm, "ru")
	row.OverRR, _ = meanRatio(trials, s.Algorithm, "rr")
	return row, nil
}

// trial has its own random stream, so that no result depends on what else is run, or in which order.
func (s Study) trial(value float64, seed uint64, number int64) (utilities, error) {
	stream := fnv.New64a()
	fmt.Fprintln(stream, s.Name, value, number)
	random := rand.New(rand.NewPCG(seed, stream.Sum64()))
	problem, reached := s.draw(random, value), utilities{}
	for _, name := range []string{s.Algorithm, "best", "uu", "ur", "ru", "rr"} {
		solve, err := aa.ByName(name)
		if err != nil {
			return nil, err
		}
		solution, err := solve(problem, random)
		if err != nil {
			return nil, err
		}
		reached[name] = solution.Utility
		reached[bound] = max(reached[bound], solution.UpperBound)
	}
	return reached, nil
}

func meanRatio(trials []utilities, above, below string) (mean, standardError *float64) {
	var ratios []float64
	for _, trial := range trials {
		if trial[below] > 0 {
			ratios = append(ratios, trial[above]/trial[below])
		}
	}
	average, deviation := stat.MeanStdDev(ratios, nil)
	return finite(average), finite(stat.StdErr(deviation, float64(len(ratios))))
}

func finite(value float64) *float64 {
	if math.IsNaN(value) || math.IsInf(value, 0) {
		return nil
	}
	return &value
}

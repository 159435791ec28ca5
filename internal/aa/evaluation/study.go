// Package evaluation repeats the evaluation in the paper's sections VIII and IX.
package evaluation

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/aa"
	"github.com/cachepartd/cachepartd/internal/aa/instances"
	"github.com/cachepartd/cachepartd/internal/planner/curvecsv"
)

// Study is one figure or table of the paper: an algorithm on random problems, as one parameter varies.
type Study struct {
	Name      string `json:"name"`
	Title     string `json:"title"`
	Algorithm string `json:"algorithm"`
	Parameter string `json:"parameter"`

	values []float64
	draw   func(random *rand.Rand, value float64) aa.MultiProblem
}

// Measured names the study that needs curves.
const Measured = "measured"

const measuredTitle = "Tables IV and V: 8 measured programs on 2 servers"

// The paper's setting for one resource.
const servers, capacity = 8, 100

// synthetic lists the studies that need no data.
func synthetic() []Study {
	return []Study{
		overBeta("uniform", "Figure 2a: concave, uniform", "fast", instances.Concave(instances.Uniform)),
		overBeta("normal", "Figure 2b: concave, normal", "fast", instances.Concave(instances.Normal)),
		overBeta("power-law", "Figure 3a: concave, power law, mu 2", "fast", instances.Concave(instances.PowerLaw(2))),
		atBeta5("power-law-mu", "Figure 3b: concave, power law, beta 5", "mu", []float64{1.5, 2, 2.5, 3, 3.5, 4, 4.5, 5}, instances.PowerLaw),
		overBeta("discrete", "Figure 4a: concave, discrete, gamma 0.85, theta 100", "fast", instances.Concave(instances.Discrete(0.85, 100))),
		atBeta5("discrete-gamma", "Figure 4b: concave, discrete, beta 5, theta 5", "gamma", []float64{0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9},
			func(gamma float64) instances.Distribution { return instances.Discrete(gamma, 5) }),
		atBeta5("discrete-theta", "Figure 4c: concave, discrete, beta 5, gamma 0.85", "theta", []float64{2, 5, 10, 20, 40, 60, 80, 100},
			func(theta float64) instances.Distribution { return instances.Discrete(0.85, theta) }),
		overBeta("nonconcave", "Figure 5: nonconcave, uniform", "aanc", instances.Nonconcave(instances.Uniform)),
		{"two-resources", "Figure 8: two resources, 4 servers of 40 x 20", "aamr", "beta", oneTo(7),
			func(random *rand.Rand, beta float64) aa.MultiProblem {
				return instances.TwoResources(random, 4, 4*int(beta), 40, 20)
			}},
	}
}

func overBeta(name, title, algorithm string, curve instances.Curve) Study {
	return Study{name, title, algorithm, "beta", oneTo(15), func(random *rand.Rand, beta float64) aa.MultiProblem {
		return curve.Problem(random, servers, servers*int(beta), capacity).Multi()
	}}
}

func atBeta5(name, title, parameter string, values []float64, h func(float64) instances.Distribution) Study {
	return Study{name, title, "fast", parameter, values, func(random *rand.Rand, value float64) aa.MultiProblem {
		return instances.Concave(h(value)).Problem(random, servers, servers*5, capacity).Multi()
	}}
}

// measured cannot repeat Tables IV and V exactly, because the paper gives its ten curves only as plots.
// Each trial draws 8 of the given programs for 2 servers.
func measured(programs []curvecsv.Program) Study {
	curves := make([][]float64, len(programs))
	for i, program := range programs {
		curves[i] = program.IPC
	}
	return Study{Measured, measuredTitle, "aanc", "ways", oneTo(len(curves[0])),
		func(random *rand.Rand, ways float64) aa.MultiProblem {
			return instances.Measured(random, curves, 2, 8, int(ways)).Multi()
		}}
}

func oneTo(last int) []float64 {
	values := make([]float64, last)
	for k := range values {
		values[k] = float64(k + 1)
	}
	return values
}

// Titles lists all studies, each as its name and then its title.
func Titles() []string {
	const format = "%-15s %s"
	var titles []string
	for _, study := range synthetic() {
		titles = append(titles, fmt.Sprintf(format, study.Name, study.Title))
	}
	return append(titles, fmt.Sprintf(format, Measured, measuredTitle))
}

// Names lists all studies.
func Names() []string {
	var names []string
	for _, study := range synthetic() {
		names = append(names, study.Name)
	}
	return append(names, Measured)
}

// Choose returns the named studies, each once. No names mean all, the measured one only if there are programs.
func Choose(names []string, programs []curvecsv.Program) ([]Study, error) {
	all := synthetic()
	if len(programs) > 0 {
		all = append(all, measured(programs))
	}
	if len(names) == 0 {
		return all, nil
	}
	var chosen []Study
	for _, name := range names {
		named := func(s Study) bool { return strings.EqualFold(s.Name, name) }
		switch k := slices.IndexFunc(all, named); {
		case k < 0 && strings.EqualFold(name, Measured):
			return nil, fmt.Errorf("the study %s needs curves; give a CSV file with --curves", Measured)
		case k < 0:
			return nil, fmt.Errorf("there is no study %.40q; choose from %s", name, strings.Join(Names(), ", "))
		case !slices.ContainsFunc(chosen, named):
			chosen = append(chosen, all[k])
		}
	}
	return chosen, nil
}

// Points is the number of values that the parameter takes.
func (s Study) Points() int { return len(s.values) }

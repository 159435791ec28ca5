package explain

import (
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

func TestAdviceAgreesWithAllThatIsShown(t *testing.T) {
	level := []float64{0.6, 0.8, 1, 1, 1, 1, 1, 1}
	points := func(at5, at8, noise float64) []status.Point {
		return []status.Point{{Ways: 1, IPC: 0.6}, {Ways: 5, IPC: at5, Error: noise}, {Ways: 8, IPC: at8, Error: noise}}
	}
	for name, c := range map[string]struct {
		curve status.Curve
		loss  float64
		want  string
	}{
		"the curve rises":       {status.Curve{IPC: []float64{0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.13}}, 0, "up to 80% of its full speed"},
		"only the points rise":  {status.Curve{IPC: level, Points: points(0.9, 1.13, 0.01)}, 0, "IPC 0.90 at 5.0 ways and 1.13 at 8.0. So more may"},
		"vague points rise far": {status.Curve{IPC: level, Points: points(0.9, 1.13, 0.2)}, 0, "So more may"},
		"noise in the points":   {status.Curve{IPC: level, Points: points(0.98, 1.01, 0.02)}, 0, "More would not"},
		"the points fall":       {status.Curve{IPC: level, Points: points(1.1, 0.9, 0.01)}, 0, "More would not"},
		"its ways are shared":   {status.Curve{IPC: level, Points: points(1, 1, 0.01)}, 0.2, "lose 20% to sharing"},
		"an estimate":           {status.Curve{IPC: level, Source: status.Estimated}, 0, "By its estimated curve"},
	} {
		if got := advice(status.Workload{Curve: &c.curve, ContentionLoss: &c.loss}, 5); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %q, want %q in it", name, got, c.want)
		}
	}
}

func TestACurveIsNotCalledFlatBesidePointsThatRise(t *testing.T) {
	c := status.Curve{IPC: []float64{1, 1, 1}, Points: []status.Point{{Ways: 1, IPC: 0.9}, {Ways: 3, IPC: 1.13}}}
	if got := shape(c, false); !strings.Contains(got, "its points rise") {
		t.Errorf("got %q", got)
	}
}

func TestAPinGivesTheDaemonsReason(t *testing.T) {
	w := status.Workload{Domains: []status.Part{{CPUs: 2}}, Pin: new(cpuset.Of(0, 1)), WhyPinned: new("its setting is 'pin: core'")}
	want := "It is on domain 0 (2.0 CPUs). It is pinned to CPUs 0-1, because its setting is 'pin: core'."
	if got := domainReason(w, nil); got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

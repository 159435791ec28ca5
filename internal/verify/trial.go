package verify

import (
	"math"
	"slices"

	"github.com/cachepartd/cachepartd/internal/model"
)

const (
	// Negligible is a gain or a loss that is not worth telling from none. It is the default min_gain.
	Negligible = 0.005
	// TrialPairs is the most that a trial is to have, however long it is.
	TrialPairs = 400
)

// Trial is the pairs of an operator's comparison. Its result is the average over all of them, whatever plans
// and loads they were of. It is a value: its methods return the next one.
type Trial struct {
	pairs  []pair
	scores [][2]float64 // logarithms, with and without
}

// With adds a pair of windows with and without the plan.
func (t Trial) With(windows model.Pair, p model.Plan) Trial {
	if read := readPair(windows, p.Outlook, model.NoDomain); len(read.of) > 0 {
		t.pairs = append(slices.Clip(t.pairs), read)
	}
	return t
}

// WithScores adds the operator's numbers for a pair. They must be above 0.
func (t Trial) WithScores(with, without float64) Trial {
	t.scores = append(slices.Clip(t.scores), [2]float64{math.Log(with), math.Log(without)})
	return t
}

// Counters is what the counters show.
func (t Trial) Counters(objective string) model.Evidence {
	evidence, _ := score(t.pairs, objective)
	return evidence
}

// Scores is what the operator's numbers show. With and Without are their geometric means. Where lower is
// better, the gain is that of the inverse, as a speed is of a time.
func (t Trial) Scores(lowerIsBetter bool) model.Evidence {
	if len(t.scores) == 0 {
		return model.Evidence{}
	}
	var gains []float64
	var with, without float64
	for _, pair := range t.scores {
		gain := pair[0] - pair[1]
		if lowerIsBetter {
			gain = -gain
		}
		gains = append(gains, gain)
		with += pair[0] / float64(len(t.scores))
		without += pair[1] / float64(len(t.scores))
	}
	return model.Evidence{Interval: confidenceSequence(gains), With: math.Exp(with), Without: math.Exp(without), Pairs: len(gains)}
}

// PairsNeeded is how many pairs like these would tell the gain from zero, or show it to be Negligible.
// It is 0 where they have done so, or where there are none.
func PairsNeeded(e model.Evidence) int {
	switch {
	case e.Pairs == 0 || e.Outcome() != model.Unclear || max(e.High, -e.Low) <= Negligible:
		return 0
	case !e.Known():
		return 2 * MinPairs
	}
	gain := math.Abs(math.Log1p(e.Gain))
	wanted := radiusOf(float64(e.Pairs)) * max(gain, Negligible-gain) / (math.Log1p(e.High) - math.Log1p(e.Gain))
	n := e.Pairs + 1
	for radiusOf(float64(n)) > wanted {
		n += n/4 + 1
	}
	return n
}

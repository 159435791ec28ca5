package verify

import (
	"maps"
	"math"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/model/modeltest"
)

// member is one workload of a test's load.
type member struct {
	cpus, predicted, actual float64
	light                   bool
}

type load map[model.WorkloadID]member

func planFor(l load, edition int) model.Plan {
	p, cpus := model.Plan{Outlook: outlooks{}, Edition: edition}, 0.0
	for id, m := range l {
		root := math.Sqrt(1 + m.predicted)
		p.Outlook[id] = model.Outlook{
			Demand: m.cpus, Weight: 1, MaxLoss: 0.1, UsesCache: !m.light, Modelled: true,
			With: model.Forecast{Speed: root}, Without: model.Forecast{Speed: 1 / root},
		}
		p.Gain, cpus = p.Gain+m.cpus*m.predicted, cpus+m.cpus
	}
	p.Gain /= cpus
	return p
}

// compared adds that many pairs, one each second from that time on. Their gains are off by the noise, in turn up and down.
func compared(l Ledger, now load, at float64, pairs int, noise float64) Ledger {
	p := planFor(now, 1)
	for i := range pairs {
		var pair model.Pair
		for side, w := range []*model.Window{&pair.Without, &pair.With} {
			*w = model.Window{End: modeltest.At(at + float64(i)), Length: windowLength, Of: map[model.WorkloadID]model.Activity{}}
			for id, m := range now {
				w.Of[id] = running(1+float64(side)*(m.actual+noise*float64(1-i%2*2)), m.cpus, windowLength)
			}
		}
		l = l.With(pair, p, p, config.Default())
	}
	return l
}

func serviceAndStream() load { return load{1: {2, 0.2, 0.2, false}, 2: {2, 0, 0, false}} }

func TestEvidenceHoldsForLoadsThatAreAlike(t *testing.T) {
	for name, c := range map[string]struct {
		change load
		gain   float64 // 0: there is none
	}{
		"the same load":               {nil, 0.095},
		"a light job dilutes it":      {load{3: {4, 0, 0, true}}, 0.047},
		"a little more demand":        {load{1: {2.3, 0.2, 0, false}}, 0.095},
		"much more demand":            {load{1: {4, 0.2, 0, false}}, 0},
		"another stream":              {load{3: {2, 0, 0, false}}, 0},
		"a plan that changes little":  {load{1: {2, 0.21, 0, false}}, 0.095},
		"a plan that changes much":    {load{1: {2, 0.1, 0, false}}, 0},
		"a plan that favours another": {load{1: {2, 0, 0, false}, 2: {2, 0.2, 0, false}}, 0},
	} {
		now := serviceAndStream()
		l := compared(Ledger{}, now, 0, MinPairs, 0)
		maps.Copy(now, c.change)
		if got := l.Weighed(planFor(now, 2), config.Default(), modeltest.At(10)).Evidence(); math.Abs(got.Gain-c.gain) > 0.002 {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestEvidenceReturnsWithItsLoadUnlessItIsOldOrVoid(t *testing.T) {
	settings, other := config.Default(), load{1: {2, 0, 0, false}}
	l := compared(Ledger{}, serviceAndStream(), 0, MinPairs, 0).Weighed(planFor(other, 2), settings, modeltest.At(10))
	for name, c := range map[string]struct {
		Ledger
		at    float64
		pairs int
		need  Need
	}{
		"soon":                  {l, 20, MinPairs, NoNeed},
		"after verify_interval": {l, 200, MinPairs, NeedVerdict},
		"after an hour":         {l, 3600, 0, NeedVerdict},
		"after a remedy":        {l.Voided(modeltest.At(15)), 20, 0, NeedVerdict},
	} {
		got := c.Weighed(planFor(serviceAndStream(), 3), settings, modeltest.At(c.at))
		if need := got.Need(settings, modeltest.At(c.at)); got.Evidence().Pairs != c.pairs || need != c.need {
			t.Errorf("%s: need %v, with %+v", name, need, got.Evidence())
		}
	}
}

func TestEvidenceFollowsAMerge(t *testing.T) {
	split := load{1: {2, 0.2, 0.2, false}, 2: {1.5, 0, 0, false}, 3: {0.5, -0.04, -0.04, false}}
	service := split[1]
	for name, c := range map[string]struct {
		into model.WorkloadID
		now  load
		gain float64 // 0: there is none
	}{
		"two streams become one":       {2, load{1: service, 2: {2, -0.01, 0, false}}, 0.09},
		"one joins an unlisted family": {4, load{1: service, 2: split[2], 4: split[3]}, 0.09},
		"both have slowed down since":  {2, load{1: service, 2: {0.5, -0.01, 0, false}}, 0},
	} {
		before := compared(Ledger{}, split, 0, MinPairs, 0)
		got := before.Merged(3, c.into).Weighed(planFor(c.now, 2), config.Default(), modeltest.At(10)).Evidence()
		if math.Abs(got.Gain-c.gain) > 0.002 {
			t.Errorf("%s: got %+v", name, got)
		}
		if kept := before.Weighed(planFor(split, 2), config.Default(), modeltest.At(10)).Evidence(); len(kept.Of) != len(split) {
			t.Errorf("%s: the earlier ledger has changed to %+v", name, kept)
		}
	}
}

func TestNewPairsReplaceOldOnes(t *testing.T) {
	later := load{1: {2, 0.2, 0.1, false}, 2: {2, 0, 0, false}}
	l := compared(compared(Ledger{}, serviceAndStream(), 0, 10, 0), later, 200, MinPairs, 0)
	if e := l.Evidence(); e.Pairs != MinPairs || math.Abs(e.Gain-0.049) > 0.002 {
		t.Errorf("got %+v", e)
	}
}

func TestNeedAndLoses(t *testing.T) {
	for name, c := range map[string]struct {
		actual, noise float64
		pairs         int
		need          Need
		loses         bool
	}{
		"too few pairs":              {0.1, 0, 2, NeedVerdict, false},
		"a sure gain":                {0.1, 0.001, 5, NoNeed, false},
		"a vague gain":               {0.1, 0.03, 8, NeedPrecision, false},
		"unclear":                    {0.01, 0.05, 8, NeedVerdict, false},
		"a sure loss":                {-0.05, 0.001, 5, NoNeed, true},
		"seems to lose":              {-0.01, 0.05, 8, NeedVerdict, false},
		"seems to, after many pairs": {-0.01, 0.05, enoughPairs, NoNeed, true},
	} {
		now, at := load{1: {1, 0.1, c.actual, false}}, modeltest.At(float64(c.pairs))
		l := compared(Ledger{}, now, 0, c.pairs, c.noise)
		if need, loses := l.Need(config.Default(), at), l.Loses(planFor(now, 1), config.Default(), at); need != c.need || loses != c.loses {
			t.Errorf("%s: need %v, loses %v, with %+v", name, need, loses, l.Evidence().Interval)
		}
	}
}

func TestAPlanThatOnlyPinsMustBeShownToGain(t *testing.T) {
	for name, c := range map[string]struct {
		actual, noise float64
		pairs         int
		loses         bool
	}{
		"a sure gain":               {0.1, 0.001, 5, false},
		"unclear":                   {0.01, 0.05, 8, false},
		"unclear, after many pairs": {0.01, 0.05, enoughPairs, true},
		"surely nothing":            {0.0005, 0.001, 8, true},
	} {
		now, at := load{1: {1, 0.1, c.actual, false}}, modeltest.At(float64(c.pairs))
		l, p := compared(Ledger{}, now, 0, c.pairs, c.noise), planFor(now, 1)
		if l.Loses(p, config.Default(), at) {
			t.Errorf("%s: a plan with masks loses, with %+v", name, l.Evidence().Interval)
		}
		if p.PinsOnly = true; l.Loses(p, config.Default(), at) != c.loses {
			t.Errorf("%s: want loses %v, with %+v", name, c.loses, l.Evidence().Interval)
		}
	}
}

func TestRecent(t *testing.T) {
	// spell is some time under one load. It begins with that many pairs.
	type spell struct {
		seconds           int
		predicted, actual float64
		planned           float64
		pairs             int
	}
	for name, c := range map[string]struct {
		spells []spell
		gain   float64
		known  bool
		width  float64 // at most
	}{
		"one plan":                  {[]spell{{100, 0.1, 0.1, 1, 4}}, 0.1, true, 0.01},
		"the model is too hopeful":  {[]spell{{100, 0.2, 0.05, 1, 4}}, 0.05, true, 0.01},
		"half of the time":          {[]spell{{100, 0.1, 0.1, 1, 4}, {100, 0, 0, 0, 0}}, 0.05, true, 0.01},
		"no plan":                   {[]spell{{100, 0, 0, 0, 0}}, 0, true, 0},
		"a plan without pairs":      {[]spell{{100, 0.1, 0.1, 1, 0}}, 0, false, 0},
		"a short loss counts short": {[]spell{{10, 0.1, -0.2, 1, 4}, {190, 0.1, 0.1, 1, 4}}, 0.085, true, 0.5},
		"a load without pairs":      {[]spell{{100, 0.1, 0.1, 1, 4}, {100, 0.2, 0.2, 1, 0}}, 0.15, true, 0.06},
		"a load with a single pair": {[]spell{{20, 0.1, 0.1, 1, 4}, {100, 0.1, 0.3, 1, 1}}, 0.1, true, 0.06},
		"only five minutes":         {[]spell{{300, 0.3, 0.3, 1, 4}, {310, 0.1, 0.1, 1, 4}}, 0.1, true, 0.01},
	} {
		var l Ledger
		at := 0.0
		for i, s := range c.spells {
			now := load{1: {1, s.predicted, s.actual, false}}
			l = l.Voided(modeltest.At(at)).Weighed(planFor(now, i+2), config.Default(), modeltest.At(at))
			l = compared(l, now, at+1, s.pairs, 0)
			for range s.seconds {
				at++
				l = l.Spent(Stint{Length: time.Second, Demand: 1, Planned: s.planned, Gain: s.predicted}, modeltest.At(at))
			}
		}
		got := l.Recent()
		if (got.Length > 0) != c.known || math.Abs(got.Gain-c.gain) > 0.005 || got.High-got.Low > c.width || got.Length > RecentLength {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

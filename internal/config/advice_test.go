package config

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

func TestAnUnknownKeyGetsTheOneThatWasMeant(t *testing.T) {
	inRule := func(key string) string { return "rules: [{unit: a, " + key + ": 2}]" }
	for text, want := range map[string]string{
		inRule("max_ways"):        `did you mean "max_cache"?`,
		inRule("maxWays"):         `did you mean "max_cache"?`,
		inRule("max-way"):         `did you mean "max_cache"?`,
		inRule("max_wyas"):        `did you mean "max_cache"?`,
		inRule("cache_limit"):     `did you mean "max_cache"?`,
		inRule("max_llc"):         `did you mean "max_cache"?`,
		inRule("reserved_ways"):   `did you mean "reserved_cache"?`,
		inRule("exclusive_ways"):  `did you mean "reserved_cache"?`,
		inRule("min_cache"):       `did you mean "min_ways"?`,
		inRule("min_cahce"):       `did you mean "min_ways"?`,
		inRule("min_wyas"):        `did you mean "min_ways"?`,
		inRule("max_bw"):          `did you mean "max_bandwidth"?`,
		inRule("bandwidth_limit"): `did you mean "max_bandwidth"?`,
		inRule("min_bandwidth"):   "lists every key",
		inRule("frobnicate"):      "lists every key",
		inRule("max_los"):         `did you mean "max_loss"?`,
		inRule("objective"):       "it is no key of a rule, so start it in the first column",
		inRule("objectiv"):        `did you mean "objective"? That is no key of a rule, so start it in the first column`,
		"min_ways: 2":             "it belongs in a rule, indented under 'rules:'",
		"max_ways: 2":             `did you mean "max_cache"? That belongs in a rule, indented under 'rules:'`,
		"wieght: 2":               `did you mean "weight"? That belongs in a rule, indented under 'rules:'`,
		"annotation_max_cache: 2": `did you mean "annotation_max_ways"?`,
	} {
		if _, err := load(t, text, nil); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	if _, err := load(t, "", []string{"CACHEPARTD_MAX_WAYS=2"}); err == nil || !strings.Contains(err.Error(), "put max_cache into a rule") {
		t.Errorf("in the environment: %v", err)
	}
	for annotation, want := range map[string]string{
		"max-ways": "/max-cache?", "min-cache": "/min-ways?", "reserved-ways": "/reserved-cache?", "min_ways": "/min-ways?", "min-bandwidth": "remove it",
	} {
		if faults := Default().PolicyFor(inPod("", annotation+"=2")).Faults(); len(faults) != 1 || !strings.HasSuffix(faults[0], want) {
			t.Errorf("%s: got %q, want %q", annotation, faults, want)
		}
	}
}

func TestNoAdviceTurnsABoundAround(t *testing.T) {
	keys := append(keysOf[Config](), keysOf[Rule]()...)
	for _, key := range keys {
		for bound, opposite := range map[string]string{"min": "max", "max": "min"} {
			typed := strings.Replace(key, bound, opposite, 1)
			if meant := meantKey(typed, keys); typed != key && strings.Contains(meant, bound) {
				t.Errorf("%s gets %s", typed, meant)
			}
		}
	}
}

func TestAShareOfOneIsAllAndGetsAWarning(t *testing.T) {
	const doubt = " is 1, which means 100%; write 1% if you meant that, or 100% to keep it"
	for _, c := range []struct {
		text, variable, warned string
		loss, budget           float64
	}{
		{"max_loss: 1", "", "max_loss", 1, 0.05},
		{"Max_Loss: '1.0'", "", "max_loss", 1, 0.05},
		{"max_loss: 5%", "CACHEPARTD_MAX_LOSS=1", "max_loss", 1, 0.05},
		{"max_loss: 1", "CACHEPARTD_MAX_LOSS=1%", "", 0.01, 0.05},
		{"max_loss: 100%\nbusy_share: 1\nmin_gain: 1", "", "", 1, 0.05},
		{"probe_budget: 1", "", "probe_budget", 0.1, 1},
		{"probe_budget: 1 %\nbusy_share: 50%", "", "", 0.1, 0.01},
		{"annotation_min_loss: 1", "", "annotation_min_loss", 0.1, 0.05},
		{"rules: [{unit: a}, {pod: '*', MAX_LOSS: 1}]", "", "rule 2: max_loss", 1, 0.05},
		{"rules: [{pod: '*', annotation_min_loss: 1, weight: 1}]", "", "rule 1: annotation_min_loss", 0.1, 0.05},
	} {
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		flags.String("config", filepath.Join(filetree.Write(t, filetree.Files{"c": c.text}), "c"), "")
		got, warnings, err := LoadWithWarnings(flags, []string{c.variable})
		want := ""
		if c.warned != "" {
			want = c.warned + doubt
		}
		if err != nil || strings.Join(warnings, "\n") != want || got.PolicyFor(inPod("")).MaxLoss != c.loss || got.ProbeBudget != c.budget {
			t.Errorf("%q: got %+v, %q, %v", c.text, got, warnings, err)
		}
	}
	if p := Default().PolicyFor(inPod("", "max-loss=1")); p.MaxLoss != 1 || len(p.Faults()) != 1 || !strings.HasSuffix(p.Faults()[0], doubt) {
		t.Errorf("the annotation gives %v, %q", p.MaxLoss, p.Faults())
	}
	for _, text := range []string{"max_loss: 5", "probe_budget: 5", "busy_share: 5", "rules: [{unit: a, max_loss: 5}]"} {
		if _, err := load(t, text, nil); err == nil || !strings.Contains(err.Error(), "write 5% if") {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

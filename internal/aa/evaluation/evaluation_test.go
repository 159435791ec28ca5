package evaluation

import (
	"bytes"
	"encoding/xml"
	"math"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

func study(t *testing.T, name string, values ...float64) Study {
	t.Helper()
	studies, err := Choose([]string{name}, nil)
	if err != nil {
		t.Fatal(err)
	}
	studies[0].values = values
	return studies[0]
}

func run(t *testing.T, s Study, settings Settings) Result {
	t.Helper()
	var trials atomic.Int64
	result, err := s.Run(settings, func() { trials.Add(1) })
	if err != nil || int(trials.Load()) != s.Points()*settings.Trials {
		t.Fatalf("%d trials were reported: %v", trials.Load(), err)
	}
	return result
}

func TestBestComesCloseToTheBound(t *testing.T) {
	for _, c := range []struct {
		study Study
		least float64
	}{
		{study(t, "uniform", 2, 5), 0.995},
		{study(t, "nonconcave", 2, 5), 0.995},
		{study(t, "discrete-gamma", 0.8), 0.985},
	} {
		for _, row := range run(t, c.study, Settings{1, 60}).Rows {
			if *row.Best < c.least || *row.Best > 1 || *row.OverBound >= *row.Best || *row.OverUU <= 1 {
				t.Errorf("%s: got %v, want best at %v or more", c.study.Name, row.fields(4, 2, "-"), c.least)
			}
		}
	}
}

func TestOnlyTheSeedChangesTheResults(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4))
	first := run(t, study(t, "normal", 2, 3), Settings{7, 8}).Rows[1]
	runtime.GOMAXPROCS(1)
	if again := run(t, study(t, "normal", 3), Settings{7, 8}).Rows[0]; !reflect.DeepEqual(first, again) {
		t.Error("the same seed gave other results")
	}
	if other := run(t, study(t, "normal", 3), Settings{8, 8}).Rows[0]; reflect.DeepEqual(first, other) {
		t.Error("another seed gave the same results")
	}
}

func TestMeansLeaveOutDivisionsByZero(t *testing.T) {
	trials := []utilities{{"a": 1, "b": 1}, {"a": 6, "b": 2}, {"a": 1, "b": 0}}
	if mean, standardError := meanRatio(trials, "a", "b"); *mean != 2 || math.Abs(*standardError-1) > 1e-12 {
		t.Errorf("got %v and %v, want 2 and 1", *mean, *standardError)
	}
	if mean, standardError := meanRatio(trials[2:], "a", "b"); mean != nil || standardError != nil {
		t.Error("got a mean of nothing")
	}
}

func TestPlotIsSVGEvenWithMissingMeans(t *testing.T) {
	result := run(t, study(t, "uniform", 2), Settings{1, 1})
	result.Rows[0].OverRR = nil
	var svg bytes.Buffer
	if err := result.WriteSVG(&svg); err != nil {
		t.Fatal(err)
	}
	var parsed struct {
		Texts []string `xml:"g>text"`
	}
	if err := xml.Unmarshal(svg.Bytes(), &parsed); err != nil || strings.Contains(svg.String(), "NaN") {
		t.Fatalf("%v in %s", err, &svg)
	}
	for _, label := range []string{result.Title, "fast", "best", "UU", "UR", "RU", "RR"} {
		if !slices.Contains(parsed.Texts, label) {
			t.Errorf("no label %q among %q", label, parsed.Texts)
		}
	}
}

package doctor

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/counters"
)

// guest is a host without resctrl, as it would be found.
type guest struct {
	masks, pin, schedExt string
	l3s                  int
	counting             error
}

// report leaves out the checks that depend on this process's rights and on the real PMU.
func (g guest) report() Report {
	e := examination{settings: config.Config{Masks: g.masks, Pin: g.pin}, machine: host.Machine{Domains: make([]host.Domain, g.l3s), SchedExt: g.schedExt}}
	e.lackMasks("resctrl", "there is none", "buy it")
	e.counters(counters.PMU{}, g.counting)
	e.placement()
	e.conclude()
	return e.Report
}

func TestAHostWithoutResctrlFailsForItsOneTrueReason(t *testing.T) {
	noPMU := errors.New("no PMU")
	for name, c := range map[string]struct {
		guest          guest
		failed         string
		state, finding string
		closing        string
	}{
		"optional":              {guest{masks: config.MasksOptional, l3s: 2}, "", OK, "min_ways are not kept", "can manage this host by placement"},
		"required":              {guest{masks: config.MasksRequired, l3s: 2}, "resctrl", Limited, "'masks: optional' would", "With 'masks: optional'"},
		"required, one L3":      {guest{masks: config.MasksRequired, l3s: 1}, "resctrl", "", "", "cannot partition"},
		"required, no counters": {guest{masks: config.MasksRequired, l3s: 2, counting: noPMU}, "resctrl counters", "", "", "cannot partition"},
		"one L3":                {guest{masks: config.MasksOptional, l3s: 1}, "placement", Failed, "only one L3", "cannot partition"},
		"no counters":           {guest{masks: config.MasksOptional, l3s: 2, counting: noPMU}, "counters", "", "", "cannot partition"},
		"no misses":             {guest{masks: config.MasksOptional, l3s: 2, counting: counters.ErrNoMisses}, "", OK, "2 L3 domains", "by placement"},
		"no pins":               {guest{masks: config.MasksOptional, l3s: 2, pin: config.PinNone}, "placement", Failed, "pin is none", "cannot partition"},
		"sched_ext":             {guest{masks: config.MasksOptional, l3s: 2, pin: config.PinAuto, schedExt: "lavd"}, "placement", Failed, "sched_ext", "cannot partition"},
	} {
		t.Run(name, func(t *testing.T) {
			report := c.guest.report()
			wantFinding(t, report, placementCheck, c.state, c.finding)
			var failed []string
			for _, check := range report.Checks {
				if check.State == Failed {
					failed = append(failed, check.Name)
				}
			}
			if !slices.Equal(failed, strings.Fields(c.failed)) || report.CanEnforce != (c.failed == "") || report.WantsPrediction() != (c.state == Limited) {
				t.Errorf("want only %q to fail, got %+v", c.failed, report)
			}
			text := strings.Join(strings.Fields(report.Text()), " ")
			if !strings.Contains(text, c.closing) || !strings.Contains(text, "'cachepartctl survey'") || strings.Contains(text, "monitors") {
				t.Errorf("want %q, the survey and no monitors in:\n%s", c.closing, report.Text())
			}
		})
	}
}

func TestResctrlIsJudgedByTheMasksKey(t *testing.T) {
	for masks, state := range map[string]string{config.MasksRequired: Failed, config.MasksOptional: Limited, config.MasksOff: OK} {
		t.Setenv("CACHEPARTD_MASKS", masks)
		wantFinding(t, examine(t, false, nil), "resctrl", state, "")
	}
}

func TestAPredictionIsOnlyOfPlacementOnThisHost(t *testing.T) {
	const offer = "2 L3 domains"
	for name, c := range map[string]struct {
		change func(*status.Survey)
		ending string
	}{
		"estimated": {func(*status.Survey) {}, "predicted to win 0.5 CPUs (0.1 to 1.3), a gain of +9.0% (+2.0% to +24.0%)"},
		"no basis":  {func(s *status.Survey) { *s = status.Survey{Basis: status.NoBasis} }, "no gain can be predicted just now"},
		"simulated": {func(s *status.Survey) { s.Daemon = new(status.Simulated) }, offer},
		"of masks":  {func(s *status.Survey) { s.Means = new(status.ByMasks) }, offer},
	} {
		s := status.Survey{
			Basis: status.Estimated, Means: new(status.ByPlacement),
			Gain: new(0.09), Low: new(0.02), High: new(0.24), CPUs: new(0.5), CPUsLow: new(0.1), CPUsHigh: new(1.3),
		}
		c.change(&s)
		report := guest{masks: config.MasksRequired, l3s: 2}.report()
		report.AddPrediction(s)
		if got := report.Checks[len(report.Checks)-1].Finding; !strings.HasSuffix(got, c.ending) {
			t.Errorf("%s: got %q, want it to end in %q", name, got, c.ending)
		}
	}
}

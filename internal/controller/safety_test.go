package controller

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

func (r *rig) pinned() (names []string) {
	for _, w := range r.status.Workloads {
		if w.Pinned {
			names = append(names, w.Name)
		}
	}
	return names
}

func TestAutoPinsOnlyWhereThePlacementPays(t *testing.T) {
	t.Parallel()
	even := jobs(shape(2, 4), sim.Job{Program: sim.Hungry("a", ways), Domains: []int{0}}, sim.Job{Program: sim.Hungry("b", ways), Domains: []int{1}},
		stream("c", 0), stream("d", 1))
	forking, binding := team("team", 2, true), jobs(shape(2, 6), team("a", 4, true), team("b", 4, true), stream("c", 0), stream("d", 1))
	forking.Active, forking.Lifetime = 2, 300*time.Millisecond
	for name, c := range map[string]struct {
		host   func() *sim.Host
		mode   string
		pinned string
	}{
		"masks are enough":   {even, config.PinAuto, ""},
		"pins are asked for": {even, config.PinDomain, "a b c d"},
		"gathering pays":     {binding, config.PinAuto, "a b c d"},
		"pins are ruled out": {binding, config.PinNone, ""},
		"no CPU to spare":    {jobs(shape(2, 4), team("a", 4, true), team("b", 4, true), stream("c", 0), stream("d", 1)), config.PinAuto, ""},
		"it forks":           {jobs(shape(2, 6), forking, build(2)), config.PinAuto, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, c.host, pin(c.mode))
			if r.run(30 * time.Second); strings.Join(r.pinned(), " ") != c.pinned || r.status.Plan.State != status.Applied {
				t.Errorf("got:\n%s", r)
			}
		})
	}
}

// waited is the share of that time that the first processes lost to waiting for a CPU.
func (r *rig) waited(processes int, length time.Duration) float64 {
	total := func() (sum time.Duration) {
		for _, p := range r.host.Running[:processes] {
			_, waited, _ := r.host.Times(p.PID, p.TID)
			sum += waited
		}
		return sum
	}
	before := total()
	r.host.Advance(length)
	return (total() - before).Seconds() / length.Seconds() / float64(processes)
}

// pinnedOnFullNodes has four jobs pinned to each of two nodes with two CPUs.
func pinnedOnFullNodes(t *testing.T, adjust ...func(*Options)) *rig {
	t.Helper()
	s := shape(2, 2)
	s.NUMA = true
	r := newRig(t, func() *sim.Host {
		h := sim.New(s)
		for i, name := range strings.Fields("a b c d e f g h") {
			h.Start([]func(string, int) sim.Program{sim.Hungry, sim.Streaming}[i%2](name, ways), i/4)
		}
		return h
	}, append(adjust, pin(config.PinDomain))...)
	if r.run(time.Minute); len(r.pinned()) != 8 || r.status.Totals.Releases > 0 {
		t.Fatalf("equal priorities on a full host are no harm:\n%s", r)
	}
	return r
}

func demoteSecondNode(h *sim.Host) {
	for _, p := range h.Running[4:] {
		p.Priority = 0.1
	}
}

func TestNoComparisonTakesReleasedThreadsBackToTheirQueue(t *testing.T) {
	t.Parallel()
	r := pinnedOnFullNodes(t, func(o *Options) { o.Config.MaxLoss = 0.9 }) // The other pins then stay in force throughout.
	demoteSecondNode(r.host)
	left, returned, compared := map[string]bool{}, map[string]bool{}, false
	r.each = func() {
		compared = compared || len(left) > 0 && r.status.Activity == status.Verifying
		for _, p := range r.host.Running[:4] {
			job := p.Members[0]
			if job.Domain == 1 {
				left[job.Name] = true
			} else if left[job.Name] {
				returned[job.Name] = true
			}
		}
	}
	r.run(20 * time.Second)
	if !compared || len(r.pinned()) == 0 {
		t.Fatalf("no plan with pins was compared after the release:\n%s", r)
	}
	if len(returned) > 0 {
		t.Errorf("%v were taken back to the first node:\n%s", returned, r)
	}
}

func TestAPinThatDoesHarmIsLetGoWithinThreeSeconds(t *testing.T) {
	t.Parallel()
	for name, harm := range map[string]func(h *sim.Host){
		"the other node falls idle": func(h *sim.Host) {
			for _, p := range slices.Clone(h.Running[4:]) {
				h.Stop(p)
			}
		},
		"the other node runs work of lower priority": demoteSecondNode,
	} {
		t.Run(name, func(t *testing.T) {
			r := pinnedOnFullNodes(t)
			harm(r.host)
			since, released := r.host.Now(), time.Hour
			r.loop.Record = func(e model.Event) {
				if e.Kind == status.EventRelease {
					released = min(released, e.Time.Sub(since))
				}
			}
			r.run(5 * time.Second)
			if released > 3*time.Second || slices.Contains(r.pinned(), "a") || len(r.host.Running) == 4 && r.waited(4, time.Second) > 0 {
				t.Errorf("released after %v:\n%s", released, r)
			}
		})
	}
}

func TestABanOnPinsEndsWhenTheCPUsChange(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 4)), pin(config.PinDomain))
	r.run(30 * time.Second)
	banning := turn{State: r.loop.state, now: r.host.Now()}
	for _, w := range banning.snapshot.Workloads {
		banning.banPin(w.ID, "its threads waited")
	}
	r.loop.state = banning.State
	if r.run(8 * time.Second); len(r.pinned()) > 0 {
		t.Fatalf("the ban does not hold on the same CPUs:\n%s", r)
	}
	r.host.Cores++
	for _, p := range r.host.Running {
		p.Allowed = p.Allowed.Or(cpuset.Of(8, 9))
	}
	if r.run(8 * time.Second); len(r.pinned()) != len(r.host.Running) {
		t.Errorf("the ban holds on other CPUs:\n%s", r)
	}
}

func TestAnUnpinnedWorkloadHasAFittingMaskOnEveryDomain(t *testing.T) {
	t.Parallel()
	for _, classes := range []int{7, 2} {
		s := shape(2, 4)
		s.Classes = classes
		r := newRig(t, jobs(s, sim.Job{Program: sim.Hungry("a", ways), Domains: []int{0}}, sim.Job{Program: sim.Cliff("b", ways), Domains: []int{1}},
			stream("c", 0), stream("d", 1)), pin(config.PinNone))
		r.run(30 * time.Second)
		for i, p := range r.host.Running {
			for domain := range 2 {
				class := r.host.Layout.Of(p.Leader, p.TID).Class
				if class == host.NoClass || (r.host.Layout.Classes[class][host.DomainID(domain)].Mask.Count() > ways/2) != (i < 2) {
					t.Errorf("%d classes: %s is in class %d of %v", classes, p.Name, class, r.host.Layout.Classes)
				}
			}
		}
	}
}

// mild gains less from the cache than Hungry, so a plan for throughput alone squeezes it.
func mild() sim.Job {
	return sim.Job{Program: sim.Shaped("mild", ways, 0.8, 12, 30, func(share float64) float64 { return 0.9 - 0.8*min(2*share, 1) })}
}

func TestNoWorkloadLosesMoreThanMaxLoss(t *testing.T) {
	t.Parallel()
	start := jobs(shape(1, 12), mild(), pool("pool", 8), stream("a", 0))
	worst := func(most config.Share) float64 {
		r := newRig(t, start, func(o *Options) { o.Config.MaxLoss = most })
		r.run(30 * time.Second)
		return slices.Min(r.gains(20 * time.Second))
	}
	if free, held := worst(1), worst(0.02); free > -0.03 || held < -0.02 {
		t.Errorf("the worst loss is %.3f without a limit, and %.3f with one of 0.02", free, held)
	}
}

func TestALossThatTheModelMissesIsFoundByMeasurement(t *testing.T) {
	t.Parallel()
	brittle := stream("brittle", 0)
	brittle.Program.IPC[0] /= 3 // no sweep can see below one way
	r := newRig(t, jobs(shape(1, 12), brittle, pool("pool", 8), stream("a", 0), stream("b", 0)))
	r.run(time.Minute)
	if gains := r.gains(20 * time.Second); gains[0] < -0.1 || gains[1] < 0.1 || !strings.Contains(r.log.String(), "brittle lost more than max_loss") {
		t.Errorf("the gains are %.3f:\n%s", gains, r)
	}
}

func TestProbesSpareProtectedWorkloads(t *testing.T) {
	t.Parallel()
	for name, rule := range map[string]config.Rule{
		"max_loss 0": {Name: "service", MaxLoss: new(config.Share(0))}, "high weight": {Name: "service", Weight: new(20.0)},
	} {
		r := newRig(t, jobs(shape(1, 8), pool("service", 2), mild(), stream("a", 0), stream("b", 0)), rules(rule))
		usual, slowest := 0.0, math.Inf(1)
		at, progress := r.host.Now(), time.Duration(0)
		r.each = func() {
			if elapsed := r.host.Now().Sub(at); elapsed >= 50*time.Millisecond {
				speed := float64(r.host.Running[0].Progress-progress) / float64(elapsed)
				if at, progress = r.host.Now(), r.host.Running[0].Progress; at.Unix() < 2 { // before any probe
					usual = speed
				} else {
					slowest = min(slowest, speed)
				}
			}
		}
		if r.run(20 * time.Second); slowest < 0.97*usual || r.status.Totals.Probes < 4 {
			t.Errorf("%s: its speed fell to %.3f, from %.3f on the host left alone:\n%s", name, slowest, usual, r)
		}
	}
}

func TestUnmanagedWorkCountsInTheVerdict(t *testing.T) {
	t.Parallel()
	ignored := team("ignored", 6, true)
	r := newRig(t, jobs(shape(1, 12), ignored, team("a", 1, false), stream("b", 0), stream("c", 0)),
		rules(config.Rule{Name: "ignored", Ignore: true}), func(o *Options) { o.Config.ConfineDefault = true })
	r.run(2 * time.Minute)
	if gain := r.run(time.Minute); gain < -0.02 || !strings.Contains(r.log.String(), "is withdrawn") {
		t.Errorf("the gain is %.3f:\n%s", gain, r)
	}
}

func TestAVerdictIsDroppedWhenTheLoadChangesMuch(t *testing.T) {
	t.Parallel()
	r := newRig(t, jobs(shape(1, 8), pool("pool", 3), stream("a", 0), stream("b", 0)))
	r.run(20 * time.Second)
	old := *r.status.Plan.MeasuredGain
	r.host.Stop(r.host.Running[2])
	watch, voided := r.loop.Watch, false
	r.loop.Watch = func(now model.Report) {
		watch(now)
		s := r.status
		if len(s.Workloads) == 2 && s.Plan.MeasuredGain != nil && *s.Plan.MeasuredGain == old {
			t.Errorf("the old verdict is shown:\n%s", r)
		}
		voided = voided || s.Plan.State == status.Applied && s.Plan.MeasuredGain == nil
	}
	if r.run(20 * time.Second); !voided || r.status.Plan.MeasuredGain == nil {
		t.Errorf("got:\n%s", r)
	}
}

func TestLiftedPinsLeaveThreadsWhereTheyWereFound(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(2, 3)))
	r.run(30 * time.Second)
	astray := func() bool {
		return slices.ContainsFunc(r.host.Running, func(p *sim.Process) bool { return p.Members[0].Domain != p.Domains[0] })
	}
	if moved := astray(); !moved || r.orderDuring(status.Watching, r.pause) != nil || astray() {
		t.Errorf("moved: %v:\n%s", moved, r)
	}
}

// surveys counts how often the machine is read.
type surveys struct {
	*sim.Host
	count int
}

func (h *surveys) Machine() (host.Machine, error) {
	h.count++
	return h.Host.Machine()
}

func TestBackingOffIsCheap(t *testing.T) {
	t.Parallel()
	counted := &surveys{}
	r := newRig(t, losing, unlimitedLoss, func(o *Options) { counted.Host, o.Host = o.Host.(*sim.Host), counted })
	for r.status.Plan.RetrySeconds == nil || *r.status.Plan.RetrySeconds < 100 {
		if r.run(time.Second); r.host.Now().Unix() > 1000 {
			t.Fatalf("got:\n%s", r)
		}
	}
	before, probes := counted.count, r.status.Totals.Probes
	if r.run(90 * time.Second); counted.count-before > 3 || r.status.Totals.Probes != probes {
		t.Errorf("%d surveys in 90 s:\n%s", counted.count-before, r)
	}
}

// A comparison may end on either side, and the stop then comes before the loop has seen the pins take effect again.
func TestAStopRightAfterAComparisonTakesThreadsHome(t *testing.T) {
	t.Parallel()
	for seed := range uint64(8) {
		r := newRig(t, mix(shape(2, 6)), func(o *Options) { o.Seed = seed })
		for range 200 {
			if r.run(0); r.status.Plan.MeasuredGain != nil {
				break
			}
		}
		atHome := func() bool {
			return slices.EqualFunc(r.host.Running, r.twin.Running, func(a, b *sim.Process) bool { return a.Members[0].Domain == b.Members[0].Domain })
		}
		if atHome() {
			t.Fatalf("seed %d: nothing was moved:\n%s", seed, r)
		}
		if err := r.loop.LetGo(); err != nil || !atHome() {
			t.Errorf("seed %d: threads stay away; error %v", seed, err)
		}
	}
}

func TestEveryPinModeKeepsPlanningWhileProcessesComeAndGo(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{config.PinAuto, config.PinDomain, config.PinCore} {
		for seed := range uint64(8) {
			var churn *sim.Churn
			r := newRig(t, jobs(shape(2, 6)), pin(mode), func(o *Options) {
				churn = sim.NewChurn(o.Host.(*sim.Host), seed)
				o.Host = churn
			})
			changed := r.host.Now()
			r.each = func() {
				if r.host.Now().Sub(changed) >= time.Duration(1+seed%4)*200*time.Millisecond {
					changed = r.host.Now()
					churn.Change()
				}
			}
			if r.run(time.Minute); r.status.Totals.Plans == 0 || r.status.Totals.Errors > 0 {
				t.Errorf("pin: %s, seed %d: %+v\n%s", mode, seed, r.status.Totals, r)
			}
		}
	}
}

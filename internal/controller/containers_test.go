package controller

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
)

// node is a rig whose programs run in pods of the namespace shop.
type node struct {
	*rig
	containers host.Containers
	started    int
}

func newNode(t *testing.T, adjust ...func(*Options)) *node {
	return &node{rig: newRig(t, jobs(shape(1, 8)), adjust...), containers: host.Containers{}}
}

// start runs a pod of one container, without telling the daemon.
func (n *node) start(p sim.Program, qos string, annotations map[string]string) *sim.Process {
	n.started++
	id := fmt.Sprintf("%064x", n.started)
	job := sim.Job{Program: p, Cgroup: "kubepods/" + p.Name + "/cri-containerd-" + id + ".scope"}
	process := n.host.StartJob(job)
	n.twin.StartJob(job)
	n.containers[id] = &host.Container{ID: id, PID: process.PID, Namespace: "shop", Pod: p.Name, Name: "app", QoS: qos, Annotations: annotations}
	return process
}

func (n *node) tell(fault string) {
	n.t.Helper()
	all := maps.Clone(n.containers)
	if err := n.orderDuring(status.Watching, func(ctx context.Context) error { return n.loop.SetContainers(ctx, all, fault) }); err != nil {
		n.t.Fatal(err)
	}
}

func TestGuaranteedPodsArePartitionedUnderTheirNames(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.start(sim.Hungry("db", ways), host.Guaranteed, map[string]string{"cachepartd/weight": "much"})
	n.start(sim.Streaming("copy", ways), host.Guaranteed, nil)
	n.start(sim.Streaming("scan", ways), host.BestEffort, nil)
	n.run(3 * time.Second)
	n.workload("cri-containerd-000000000000")
	n.tell("")
	n.run(30 * time.Second)
	if gain, p := n.run(20*time.Second), n.status.Plan; gain < 0.08 || math.Abs(*p.UnweightedGain-gain) > 0.01 || *p.MeasuredGain < gain+0.02 {
		t.Errorf("the gain without weights is %+.1f%%:\n%s", 100*gain, n)
	}
	db := n.workload("shop/db/app")
	if db.Weight != 2 || len(db.Container.Faults) != 1 || n.workload("shop/scan/app").Weight != 0.5 || n.ways("shop/copy/app") > 2 ||
		strings.Count(n.log.String(), "does not get what it asks for") != 1 || *n.status.NRI != status.Connected || len(n.status.Containers) != 3 {
		t.Errorf("got:\n%s", n)
	}
	if pods := report.Decision(n.loop.Decision()).Threads; !strings.HasPrefix(pods[0].Pod, "shop/") {
		t.Errorf("the decision has %+v", pods[0])
	}

	n.tell("the runtime closed the connection")
	n.run(5 * time.Second)
	if n.workload("shop/db/app").Class == nil || !slices.ContainsFunc(n.status.Notes, func(note string) bool { return strings.Contains(note, "closed") }) {
		t.Errorf("while the runtime is away:\n%s", n)
	}
}

func TestARestartedContainerHasItsClassAndCurveAtOnce(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	n.start(sim.Hungry("db", ways), host.Burstable, nil)
	stream := n.start(sim.Streaming("copy", ways), host.Burstable, nil)
	n.tell("")
	n.run(30 * time.Second)
	was, probes := n.ways("shop/copy/app"), n.status.Totals.Probes

	n.host.Stop(stream)
	delete(n.containers, n.workload("shop/copy/app").Container.ID)
	n.tell("")
	n.run(20 * time.Second)
	stream = n.start(sim.Streaming("copy", ways), host.Burstable, nil)
	n.tell("")
	if w := n.workload("shop/copy/app"); w.Class == nil || w.Curve.Source != status.Measured || n.ways(w.Name) != was || n.status.Plan.State != status.Applied {
		t.Errorf("at its start:\n%s", n)
	}
	if n.run(20 * time.Second); n.status.Totals.Probes != probes || n.workload("shop/copy/app").Members[0].PID != stream.PID {
		t.Errorf("%d probes before the restart, and then:\n%s", probes, n)
	}
}

func TestAnnotationsHoldAtMostHalfOfTheCache(t *testing.T) {
	t.Parallel()
	n := newNode(t)
	for i := range 5 {
		n.start(sim.Streaming(fmt.Sprint("greedy-", i), ways), host.BestEffort, map[string]string{"cachepartd/min-ways": "2", "cachepartd/ignore": "true"})
	}
	n.tell("")
	n.run(5 * time.Second)
	var granted []int
	for _, w := range n.status.Workloads {
		if granted = append(granted, w.MinWays); !w.Managed || (len(w.Container.Faults) == 2) != (w.MinWays < 2) {
			t.Errorf("%s is managed: %v, with min_ways %d and %q", w.Name, w.Managed, w.MinWays, w.Container.Faults)
		}
	}
	if slices.Sort(granted); !slices.Equal(granted, []int{0, 0, 1, 2, 2}) {
		t.Errorf("they are guaranteed %v", granted)
	}
}

func TestAnAnnotationCannotKeepAPlanThatLoses(t *testing.T) {
	t.Parallel()
	for _, ruled := range []bool{false, true} {
		n := newNode(t, func(o *Options) {
			if ruled {
				o.Config.Rules = []config.Rule{{Pod: "greedy-*", MinWays: 2}}
			}
		})
		n.start(sim.Hungry("db", ways), host.Burstable, nil)
		for _, name := range []string{"greedy-1", "greedy-2"} {
			n.start(sim.Light(name, ways), host.Burstable, map[string]string{"cachepartd/min-ways": "2"})
		}
		n.tell("")
		n.run(15 * time.Second)
		if withdrawn := n.status.Totals.Rollbacks > 0; withdrawn == ruled || (n.status.Plan.State == status.Applied) != ruled {
			t.Errorf("with a rule: %v\n%s", ruled, n)
		}
	}
}

func TestEnforceSwitchesByReloadAndTheGaugeFollows(t *testing.T) {
	t.Parallel()
	r := newRig(t, mix(shape(1, 6)), func(o *Options) { o.Config.Enforce = false })
	enforce := func(on bool) {
		settings := r.loop.Config
		settings.Enforce = on
		if err := r.orderDuring(status.Watching, func(ctx context.Context) error { return r.loop.Reload(ctx, settings) }); err != nil {
			t.Fatal(err)
		}
	}
	r.each = r.wantUntouched
	if r.run(20 * time.Second); r.status.Mode != status.Observing || !strings.Contains(*r.status.Reason, "enforce is false") || r.status.ContentionLoss == nil {
		t.Fatalf("got:\n%s", r)
	}
	r.each = nil
	enforce(true)
	r.run(30 * time.Second)
	r.wantGain(20*time.Second, 0.03)
	partitioned := *r.status.ContentionLoss
	enforce(false)
	r.wantUntouched()
	r.gains(10 * time.Second)

	speed := 0.0
	for _, p := range r.host.Running {
		speed += p.Progress.Seconds() / 10 / float64(len(r.host.Running))
	}
	if alone := *r.status.ContentionLoss; alone < partitioned+0.03 || alone < 1-speed-0.04 || alone > 1-speed+0.04 {
		t.Errorf("the gauge is %.3f with the plan and %.3f without, where %.3f is lost", partitioned, alone, 1-speed)
	}
}

func TestPodsReserveAndCapWithinTheOperatorsLimits(t *testing.T) {
	t.Parallel()
	n := newNode(t, func(o *Options) { o.Config.AnnotationMaxReservedWays = 4 })
	db := n.start(sim.Hungry("db", ways), host.Guaranteed, map[string]string{"cachepartd/reserved-cache": "90%"})
	first := n.start(sim.Hungry("first", ways), host.Burstable, map[string]string{"cachepartd/max-cache": "2 ways"})
	n.start(sim.Hungry("second", ways), host.Burstable, map[string]string{"cachepartd/max-cache": "2 ways"})
	n.start(sim.Hungry("web", ways), host.Burstable, map[string]string{"cachepartd/min-ways": "2"})
	n.tell("")
	n.run(10 * time.Second)
	var reasons []string
	for _, g := range n.status.Guarantees {
		reasons = append(reasons, g.Owner+": "+*cmp.Or(g.Reason, new("kept")))
	}
	want := []string{
		"pod shop/db: it needs 10 ways, and annotation_max_reserved_ways holds it to 4", "pod shop/first: kept",
		"pod shop/second: it needs a class, and older pods hold all that annotation_max_classes allows",
		"pod shop/web: it gets 1, because annotations may hold only half of a cache in all",
	}
	if !slices.Equal(reasons, want) || n.host.Share(db.Members[0]).Mask != 0xf || n.host.Share(first.Members[0]).Mask.Count() > 2 {
		t.Errorf("got %q in:\n%s", reasons, n)
	}
}

//go:build lab

package kube_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
	core "k8s.io/api/core/v1"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

const (
	resctrlDir = "/sys/fs/resctrl"
	refusal    = "another cachepartd is already running"
	ways       = 11
)

// story is the life of one node. Its steps share a guest, since starting containerd costs more than any of them.
type story struct {
	*node
	daemon, db, encoder, backup *pod
	alone                       map[string]float64 // the pods' speeds with no partitioning
	found                       map[string]string  // see changeable
}

func TestTheDaemonSetOnANodeWithRDT(t *testing.T) {
	onNode(t, guest.Machine(2, 4, ""), func() {
		s := &story{node: newNode(t)}
		s.observesByDefault()
		s.weighsPodsByClassAndAnnotation()
		s.winsOnceTheConfigMapSaysSo()
		s.keepsToCpusets()
		s.namesContainersEverywhere()
		s.keepsTheHostsDaemonOut()
		s.knowsARestartedContainer()
		s.outlivesTheRuntime()
		s.undoesWhatAKilledPodLeft()
		s.undoesEverythingWhenDeleted()
	})
}

func (s *story) pods() []*pod { return []*pod{s.db, s.encoder, s.backup} }

// One pod is older than the daemon. The streaming pods would best share the second L3, but their cpusets keep them apart.
func (s *story) observesByDefault() {
	s.db = s.start(loadPod(sim.Hungry("shop/db/postgres", ways), core.PodQOSGuaranteed, map[string]string{"cachepartd/max-loss": "7%"}), "0-3")
	chart := rendered(s.t, defaults)
	s.project(chart.configMap)
	s.daemon = s.start(chart.pod(1), "")
	s.daemon.awaitReady()
	s.encoder = s.start(loadPod(sim.Streaming("media/encoder/ffmpeg", ways), core.PodQOSBurstable, map[string]string{"cachepartd/min-ways": "9"}), "0-3")
	s.backup = s.start(loadPod(sim.Streaming("batch/backup/tar", ways), core.PodQOSBestEffort, map[string]string{"cachepartd/weight": "heavy"}), "4-5")

	awaitObserving(s.t, "not mounted")
	require.NoError(s.t, unix.Mount("resctrl", resctrlDir, "resctrl", 0, ""))
	s.found = s.changeable()
	awaitObserving(s.t, "enforce is false")
	guest.Await(s.t, "a proposal", func(now status.Status) bool { return now.Plan.State == status.Proposed && len(now.Workloads) == 3 })
	s.alone = trueSpeeds(s.t)
	require.Equal(s.t, s.found, s.changeable())
}

func (s *story) weighsPodsByClassAndAnnotation() {
	t := s.t
	db, encoder, backup := s.db.workload(), s.encoder.workload(), s.backup.workload()
	require.Equal(t, []string{"guaranteed", "burstable", "besteffort"}, []string{*db.Container.QoS, *encoder.Container.QoS, *backup.Container.QoS})
	require.Equal(t, []float64{2, 1, 0.5}, []float64{db.Weight, encoder.Weight, backup.Weight})
	require.InDelta(t, 0.07, db.MaxLoss, 1e-9)
	require.Empty(t, db.Container.Faults)
	require.Equal(t, 2, encoder.MinWays)
	require.Regexp(t, `min-ways" asks for 9, and annotation_max_ways holds it to 2`, encoder.Container.Faults)
	require.Regexp(t, `weight" is ignored`, backup.Container.Faults)
	require.Regexp(t, `pod=media/encoder .*holds it to 2`, s.daemon.log())
}

func (s *story) winsOnceTheConfigMapSaysSo() {
	t, chart := s.t, rendered(s.t, enforcing)
	require.Equal(t, rendered(t, defaults).daemonSet.Spec, chart.daemonSet.Spec, "the change would replace the pod")
	s.project(chart.configMap)
	now := guest.AwaitPlan(t)
	require.Equal(t, "bpf", *now.Counters)

	var with, without float64
	speeds := trueSpeeds(t)
	for _, p := range s.pods() {
		weight := p.workload().Weight
		with, without = with+weight*speeds[p.Name], without+weight*s.alone[p.Name]
	}
	gain, dbGain, db := with/without-1, speeds[s.db.Name]/s.alone[s.db.Name]-1, s.db.workload()
	guest.Figure(t, "weighted gain %+.1f%%, and status says %+.1f%%; of db %+.1f%%, and status says %+.1f%%",
		100*gain, 100**now.Plan.MeasuredGain, 100*dbGain, 100**db.MeasuredGain)
	require.Greater(t, gain, 0.1, view.Status(now, true))
	require.Equal(t, status.Gain, *now.Plan.Verdict)
	require.InDelta(t, gain, *now.Plan.MeasuredGain, 0.02)
	require.InDelta(t, dbGain, *db.MeasuredGain, 0.04)
	for _, p := range s.pods() {
		p.awaitClass()
	}
}

// A cpuset that holds a whole L3 gets pins within it, and a smaller one gets none.
func (s *story) keepsToCpusets() {
	for _, p := range []*pod{s.db, s.encoder} {
		w := p.workload()
		require.Contains(s.t, []string{"0", "1", "2", "3"}, value(w.Pin).String(), p.Name)
		require.Contains(s.t, p.threads(), w.Pin.String()+" "+groupOf(w), p.Name)
	}
	backup := s.backup.workload()
	require.False(s.t, backup.Pinned)
	require.Equal(s.t, []string{s.backup.cpus + " " + groupOf(backup)}, slices.Compact(s.backup.threads()))
	require.Zero(s.t, current(s.t).Totals.Errors)
}

func (s *story) namesContainersEverywhere() {
	t, name := s.t, s.db.fullName()
	// The daemon has a cgroup namespace of its own, and must still give the node's paths.
	db := s.db.workload()
	require.Equal(t, s.db.cgroup()+"/"+s.db.id, db.Cgroup)
	require.Equal(t, "/load", db.Program)

	metrics, _ := s.daemon.get("metrics", "/metrics")
	for _, metric := range []string{"ways", "occupancy_bytes", "bandwidth_bytes_per_second", "measured_gain_ratio"} {
		require.Regexp(t, `(?m)^cachepartd_container_`+metric+`\{container="postgres",namespace="shop",pod="db".*\} (0\.|[1-9])`, metrics)
	}
	require.Contains(t, metrics, `cachepartd_container_annotation_faults{container="tar",namespace="batch",pod="backup"} 1`)
	require.Contains(t, metrics, "\ncachepartd_nri_connected 1\n")
	require.Contains(t, metrics, "\ncachepartd_contention_loss_ratio 0.")

	for _, command := range [][]string{{"status"}, {"explain", name}, {"explain", fmt.Sprint(s.db.pid)}, {"history", name}} {
		output, code := s.daemon.exec(append([]string{"cachepartctl"}, command...)...)
		require.Zero(t, code, output)
		require.Contains(t, output, name, command)
	}
	output, code := s.daemon.exec("cachepartctl", "doctor")
	require.Zero(t, code, output)
}

// The systemd service runs both of these commands.
func (s *story) keepsTheHostsDaemonOut() {
	for _, args := range [][]string{{"--duration=5s"}, {"cleanup"}} {
		output, err := exec.Command("cachepartd", args...).CombinedOutput()
		require.Error(s.t, err)
		require.Contains(s.t, string(output), refusal)
	}
	s.db.awaitClass()
}

func (s *story) knowsARestartedContainer() {
	t := s.t
	curve := s.db.workload().Curve
	require.Equal(t, status.FromSweep, curve.Origin)
	s.db.kill()
	guest.Await(t, "the container to go", func(now status.Status) bool { _, listed := now.Workload(s.db.fullName()); return !listed })
	s.db.restart()
	heard := guest.Await(t, "the new container", func(now status.Status) bool {
		return slices.ContainsFunc(now.Containers, func(c status.Container) bool { return c.ID == s.db.id })
	})
	first, _ := heard.Workload(s.db.fullName())
	require.NotNil(t, first.Class, "the class must not wait for the next reading of the counters")
	require.Equal(t, status.Measured, first.Curve.Source)
	require.InDeltaSlice(t, curve.IPC, first.Curve.IPC, 0.02)
	s.db.awaitClass()
	s.wantNoSweep()
}

func (s *story) outlivesTheRuntime() {
	t := s.t
	s.killContainerd()
	s.startContainerd(false)
	awaitNRI(t, status.Disconnected)
	s.daemon.awaitReady()
	early := s.start(loadPod(sim.Light("shop/web/nginx", ways), core.PodQOSBurstable, map[string]string{"cachepartd/weight": "3"}), "6")
	guest.Await(t, "a name from the cgroup", func(now status.Status) bool {
		w, listed := now.Workload(early.id[:12])
		return listed && w.Managed && w.Container == nil && w.Weight == 1
	})
	s.db.awaitClass()

	s.killContainerd()
	s.startContainerd(true)
	awaitNRI(t, status.Connected)
	late := s.start(loadPod(sim.Light("shop/cart/java", ways), core.PodQOSBestEffort, nil), "7")
	require.Equal(t, []float64{3, 0.5}, []float64{early.workload().Weight, late.workload().Weight})
	early.remove()
	late.remove()
	guest.Await(t, "the removed pods to go", func(now status.Status) bool { return len(now.Containers) == 4 && len(now.Workloads) == 3 })
}

// The next pod only observes, so that it does not hide the undoing behind a new plan.
func (s *story) undoesWhatAKilledPodLeft() {
	t, chart := s.t, rendered(s.t, defaults)
	guest.AwaitPlan(t)
	s.daemon.kill()
	s.daemon.remove()
	s.wantChanged()
	s.project(chart.configMap)
	s.daemon = s.start(chart.pod(2), "")
	s.daemon.awaitReady()
	require.Equal(t, s.found, s.changeable())
}

func (s *story) undoesEverythingWhenDeleted() {
	s.project(rendered(s.t, enforcing).configMap)
	s.wantNoSweep() // the curves are on the node too
	s.wantChanged()
	require.Zero(s.t, s.daemon.remove())
	require.Equal(s.t, s.found, s.changeable())
}

// changeable is all that the daemon could leave changed on the node.
func (s *story) changeable() map[string]string {
	state := map[string]string{"schemata": read(s.t, resctrlDir+"/schemata")}
	for _, pattern := range []string{resctrlDir + "/*/schemata", resctrlDir + "/mon_groups/*", "/run/cachepartd/journal"} {
		paths, _ := filepath.Glob(pattern) // the pattern is well formed
		state[pattern] = strings.Join(paths, " ")
	}
	for _, p := range s.pods() {
		state[p.Name] = strings.Join(slices.Compact(p.threads()), ", ")
	}
	return state
}

// wantNoSweep waits for a verified plan, which must rest on the saved curve of db.
func (s *story) wantNoSweep() {
	s.t.Helper()
	guest.AwaitPlan(s.t)
	require.Contains(s.t, []string{status.FromSaved, status.FromUnchecked}, s.db.workload().Curve.Origin)
}

func (s *story) wantChanged() {
	s.t.Helper()
	now := s.changeable()
	for _, key := range []string{s.db.Name, resctrlDir + "/*/schemata", "/run/cachepartd/journal"} {
		require.NotEqual(s.t, s.found[key], now[key], key)
	}
}

//go:build lab && cluster

package kube_test

import (
	"os/exec"
	"path/filepath"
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

// The steps are those of docs/kubernetes.md.
func TestTheChartInACluster(t *testing.T) {
	for _, program := range []string{"etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler", "kubelet", "kubectl", "helm"} {
		_, err := exec.LookPath(program)
		require.NoError(t, err, "docs/development.md says what must be on the PATH")
	}
	onNode(t, guest.Machine(1, 6, "", "-r"), func() {
		const chart, daemonSet = "../../deploy/helm/cachepartd", "daemonset/" + release
		c := newCluster(t)
		helm := func(args ...string) { run(t, "helm", append(args, "--namespace", releaseNamespace)...) }
		ask := func(args ...string) string {
			return c.kubectl(append([]string{"--namespace", releaseNamespace, "exec", daemonSet, "--", "cachepartctl"}, args...)...)
		}
		daemonPod := func(fields string) []string {
			return []string{"--namespace", releaseNamespace, "get", "pods", "--output=jsonpath=" + fields}
		}
		const health = "{.items[*].status.containerStatuses[*]['ready','restartCount']}"

		c.kubectl("create", "namespace", releaseNamespace)
		c.kubectl("label", "namespace", releaseNamespace, "pod-security.kubernetes.io/enforce=privileged")
		helm("install", release, chart)
		c.await("true 0", daemonPod(health)...)
		first := c.kubectl(daemonPod("{.items[*].metadata.uid}")...)
		require.Contains(t, ask("status"), "not mounted")
		require.NoError(t, unix.Mount("resctrl", resctrlDir, "resctrl", 0, ""))
		awaitObserving(t, "enforce is false")

		pods := []core.Pod{
			loadPod(sim.Hungry("default/db/postgres", ways), core.PodQOSGuaranteed, map[string]string{"cachepartd/max-loss": "7%"}),
			loadPod(sim.Streaming("default/encoder/ffmpeg", ways), core.PodQOSBurstable, nil),
			loadPod(sim.Streaming("default/backup/tar", ways), core.PodQOSBestEffort, nil),
		}
		for _, pod := range pods {
			pod.APIVersion, pod.Kind, pod.Spec.AutomountServiceAccountToken = "v1", "Pod", new(false)
			c.create(pod)
		}
		c.await("Running Running Running", "get", "pods", "--output=jsonpath={.items[*].status.phase}")
		weights := map[string]float64{"default/db/postgres": 2, "default/encoder/ffmpeg": 1, "default/backup/tar": 0.5}
		for name, weight := range weights {
			now := guest.Await(t, name, func(s status.Status) bool { _, listed := s.Workload(name); return listed })
			w, _ := now.Workload(name)
			require.Equal(t, weight, w.Weight, name)
		}
		require.Empty(t, resctrlGroups())
		alone := trueSpeeds(t)

		helm("upgrade", release, chart, "--reuse-values", "--set", "enforce=true")
		guest.Await(t, "the reload", func(s status.Status) bool { return s.Mode == status.Enforcing })
		now := guest.AwaitPlan(t)
		db, _ := now.Workload("default/db/postgres")
		gain := trueSpeeds(t)["db"]/alone["db"] - 1
		guest.Figure(t, "db gains %+.1f%%, and status says %+.1f%%", 100*gain, 100**db.MeasuredGain)
		require.Greater(t, gain, 0.48, view.Status(now, true))
		require.InDelta(t, gain, *db.MeasuredGain, 0.04)
		require.InDelta(t, 0.07, db.MaxLoss, 1e-9)
		require.NotEmpty(t, resctrlGroups())
		ask("doctor")
		require.Equal(t, first+" true 0", c.kubectl(daemonPod("{.items[*].metadata.uid} "+health)...))

		name := c.kubectl(daemonPod("{.items[*].metadata.name}")...)
		require.Contains(t, c.kubectl("get", "--raw", "/api/v1/namespaces/"+releaseNamespace+"/pods/"+name+":9464/proxy/metrics"),
			`cachepartd_container_ways{container="postgres",namespace="default",pod="db"`)
		require.Contains(t, ask("curves", "--json"), "default/db/postgres")

		helm("uninstall", release)
		c.await("", daemonPod("{.items[*].metadata.name}")...)
		require.Empty(t, resctrlGroups())
		require.NoFileExists(t, "/run/cachepartd/journal")
		require.Contains(t, strings.Fields(read(t, resctrlDir+"/schemata")), "L3:0=7ff")
	})
}

func resctrlGroups() []string {
	paths, _ := filepath.Glob(resctrlDir + "/*/schemata") // the pattern is well formed
	return paths
}

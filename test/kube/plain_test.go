//go:build lab

package kube_test

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// The node is a plain virtual machine, with systemd as its cgroup driver and with the service installed.
func TestTheDaemonSetOnANodeWithoutRDT(t *testing.T) {
	onNode(t, guest.Machine(1, 2, "lab.ways=0 lab.counters=0", "-S"), func() {
		const systemctl, journalctl, reason = "/bin/systemctl", "/bin/journalctl", "no cache allocation"
		run(t, "cp", guest.Bin+"/cachepartd", "/usr/local/bin")
		require.NoError(t, os.WriteFile("/run/systemd/system/cachepartd.service", []byte(read(t, "../../systemd/cachepartd.service")), 0o644))
		n, chart := newNode(t), rendered(t, enforcing)
		n.project(chart.configMap)

		run(t, systemctl, "start", "cachepartd")
		daemon := n.start(chart.pod(1), "")
		require.Equal(t, 1, daemon.awaitExit())
		require.Contains(t, daemon.log(), refusal)
		require.Nil(t, current(t).NRI, "the service must still answer")

		run(t, systemctl, "stop", "cachepartd")
		daemon.restart()
		daemon.awaitReady()
		require.Error(t, exec.Command(systemctl, "start", "cachepartd").Run())
		guest.Within(t, guest.Patience, "the service's refusal", func() bool {
			return strings.Contains(run(t, journalctl, "--identifier=cachepartd"), refusal)
		})

		now := awaitNRI(t, status.Connected)
		require.Equal(t, status.Observing, now.Mode)
		require.True(t, slices.ContainsFunc(now.Containers, func(c status.Container) bool {
			return c.FullName() == daemon.fullName() && *c.QoS == "burstable"
		}), now.Containers)
		output, _ := daemon.exec("cachepartctl", "status")
		require.Contains(t, output, reason)
		require.Contains(t, daemon.log(), reason)
		require.Zero(t, daemon.remove())
	})
}

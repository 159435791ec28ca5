//go:build lab

package kube_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	cri "k8s.io/cri-api/pkg/apis/runtime/v1"

	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// pod has one container.
type pod struct {
	core.Pod
	t           *testing.T
	node        *node
	cpus        string // the cpuset from the kubelet's CPU manager; "": all
	sandbox, id string
	pid         int
	restarts    uint32
}

func (n *node) start(spec core.Pod, cpus string) *pod {
	t := n.t
	t.Helper()
	require.Len(t, slices.Concat(spec.Spec.InitContainers, spec.Spec.Containers), 1, untranslated)
	p := &pod{Pod: spec, t: t, node: n, cpus: cpus}
	p.UID = types.UID(read(t, "/proc/sys/kernel/random/uuid"))
	require.NoError(t, os.MkdirAll(p.folder(), 0o755))
	sandbox, err := n.RunPodSandbox(t.Context(), &cri.RunPodSandboxRequest{Config: p.sandboxConfig()})
	require.NoError(t, err)
	p.sandbox = sandbox.GetPodSandboxId()
	p.startContainer()
	t.Cleanup(func() {
		if log := p.log(); t.Failed() && log != "" {
			t.Logf("the log of %s:\n%s", p.Name, log)
		}
	})
	return p
}

func (p *pod) container() core.Container { return p.Spec.Containers[0] }
func (p *pod) fullName() string          { return p.Namespace + "/" + p.Name + "/" + p.container().Name }
func (p *pod) folder() string            { return filepath.Join("/run/kubelet/pods", string(p.UID)) }
func (p *pod) logPath() string           { return fmt.Sprintf("%s/%d.log", p.folder(), p.restarts) }
func (p *pod) log() string               { return read(p.t, p.logPath()) }

func (p *pod) startContainer() {
	t := p.t
	t.Helper()
	created, err := p.node.CreateContainer(t.Context(),
		&cri.CreateContainerRequest{PodSandboxId: p.sandbox, Config: p.containerConfig(), SandboxConfig: p.sandboxConfig()})
	require.NoError(t, err)
	p.id = created.GetContainerId()
	_, err = p.node.StartContainer(t.Context(), &cri.StartContainerRequest{ContainerId: p.id})
	require.NoError(t, err)
	state, err := p.node.ContainerStatus(t.Context(), &cri.ContainerStatusRequest{ContainerId: p.id, Verbose: true})
	require.NoError(t, err)
	var info struct{ PID int }
	require.NoError(t, json.Unmarshal([]byte(state.GetInfo()["info"]), &info))
	p.pid = info.PID
}

// restart follows the container's exit.
func (p *pod) restart() {
	p.t.Helper()
	p.restarts++
	p.startContainer()
}

func (p *pod) state() *cri.ContainerStatus {
	p.t.Helper()
	answer, err := p.node.ContainerStatus(p.t.Context(), &cri.ContainerStatusRequest{ContainerId: p.id})
	require.NoError(p.t, err)
	return answer.GetStatus()
}

func (p *pod) awaitExit() (code int) {
	p.t.Helper()
	guest.Within(p.t, guest.Patience, p.Name+" to exit", func() bool { return p.state().GetState() == cri.ContainerState_CONTAINER_EXITED })
	return int(p.state().GetExitCode())
}

// kill ends the container as the OOM killer would.
func (p *pod) kill() {
	p.t.Helper()
	require.Positive(p.t, p.pid)
	require.NoError(p.t, syscall.Kill(p.pid, syscall.SIGKILL))
	require.Equal(p.t, 128+int(syscall.SIGKILL), p.awaitExit())
}

// remove deletes the pod with its grace period, and returns its container's exit status.
func (p *pod) remove() (code int) {
	t := p.t
	t.Helper()
	_, err := p.node.StopContainer(t.Context(), &cri.StopContainerRequest{ContainerId: p.id, Timeout: *p.Spec.TerminationGracePeriodSeconds})
	require.NoError(t, err)
	code = p.awaitExit()
	_, err = p.node.StopPodSandbox(t.Context(), &cri.StopPodSandboxRequest{PodSandboxId: p.sandbox})
	require.NoError(t, err)
	_, err = p.node.RemovePodSandbox(t.Context(), &cri.RemovePodSandboxRequest{PodSandboxId: p.sandbox})
	require.NoError(t, err)
	return code
}

// exec is 'kubectl exec'.
func (p *pod) exec(command ...string) (output string, code int) {
	p.t.Helper()
	done, err := p.node.ExecSync(p.t.Context(), &cri.ExecSyncRequest{ContainerId: p.id, Cmd: command})
	require.NoError(p.t, err)
	return string(done.GetStdout()) + string(done.GetStderr()), int(done.GetExitCode())
}

// get asks the container's port of that name, and is false unless the answer is 200.
func (p *pod) get(port, path string) (string, bool) {
	p.t.Helper()
	ports := p.container().Ports
	i := slices.IndexFunc(ports, func(c core.ContainerPort) bool { return c.Name == port })
	require.GreaterOrEqual(p.t, i, 0, "no port %s", port)
	response, err := http.Get(fmt.Sprintf("http://127.0.0.1:%d%s", ports[i].ContainerPort, path))
	if err != nil {
		return "", false
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return string(body), err == nil && response.StatusCode == http.StatusOK
}

// awaitReady waits until each of the container's probes has passed.
func (p *pod) awaitReady() {
	p.t.Helper()
	c := p.container()
	for _, probe := range []*core.Probe{c.StartupProbe, c.LivenessProbe, c.ReadinessProbe} {
		guest.Within(p.t, guest.Patience, probe.HTTPGet.Path, func() bool {
			_, ok := p.get(probe.HTTPGet.Port.String(), probe.HTTPGet.Path)
			return ok
		})
	}
}

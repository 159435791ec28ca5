//go:build lab

package kube_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	cri "k8s.io/cri-api/pkg/apis/runtime/v1"

	"github.com/cachepartd/cachepartd/test/lab/guest"
)

const (
	containerdSocket = "/run/containerd/containerd.sock"
	containerdLog    = "/run/containerd.log"
	containerdConfig = `version = 3
imports = []
[plugins.'io.containerd.cri.v1.images'.pinned_images]
sandbox = %q
[plugins.'io.containerd.cri.v1.runtime'.containerd.runtimes.runc.options]
SystemdCgroup = %t
[plugins.'io.containerd.nri.v1.nri']
disable = %t
`
)

// node is a guest with containerd, and the part of a kubelet that runs pods.
type node struct {
	t *testing.T
	cri.RuntimeServiceClient
	images     cri.ImageServiceClient
	containerd *exec.Cmd
	systemd    bool // is PID 1, and so the cgroup driver
}

// newNode starts containerd with the images of the daemon and of the load.
func newNode(t *testing.T) *node {
	t.Helper()
	n := &node{t: t, systemd: read(t, "/proc/1/comm") == "systemd"}
	t.Setenv("PATH", guest.Bin) // containerd must find these copies of its shim and runc
	require.NoError(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_SHARED, ""))
	require.NoError(t, unix.Mount("tmpfs", "/var/lib", "tmpfs", 0, "mode=755")) // an overlay cannot be another's upper layer
	n.startContainerd(true)
	t.Cleanup(func() {
		n.killContainerd()
		logEnd(t, containerdLog)
	})
	daemonImage := rendered(t, defaults).daemonSet.Spec.Template.Spec.Containers[0].Image
	n.importImage("cachepartd-image.tar", daemonImage)
	n.importImage(loadArchive, loadImage)
	return n
}

// importImage returns once a pod can use the image. The CRI plugin learns of an import from an event, after ctr has
// ended. Until then it would try to pull the image.
func (n *node) importImage(archive, image string) {
	t := n.t
	t.Helper()
	run(t, "ctr", "--namespace", "k8s.io", "images", "import", filepath.Join(guest.Bin, archive))
	guest.Within(t, guest.Patience, "CRI to know "+image, func() bool {
		answer, err := n.images.ImageStatus(t.Context(), &cri.ImageStatusRequest{Image: &cri.ImageSpec{Image: image}})
		require.NoError(t, err)
		return answer.Image != nil
	})
}

func (n *node) startContainerd(nri bool) {
	t := n.t
	t.Helper()
	const config = "/run/containerd.toml"
	require.NoError(t, os.WriteFile(config, fmt.Appendf(nil, containerdConfig, loadImage, n.systemd, !nri), 0o644))
	log, err := os.Create(containerdLog)
	require.NoError(t, err)
	defer log.Close()
	n.containerd = exec.Command("containerd", "--config", config)
	n.containerd.Stderr = log
	require.NoError(t, n.containerd.Start())
	guest.Within(t, guest.Patience, "containerd", func() bool { return strings.Contains(read(t, containerdLog), "successfully booted") })

	connection, err := grpc.NewClient("unix://"+containerdSocket, grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(t, err)
	t.Cleanup(func() { connection.Close() })
	n.RuntimeServiceClient = cri.NewRuntimeServiceClient(connection)
	n.images = cri.NewImageServiceClient(connection)
	guest.Within(t, guest.Patience, "CRI", func() bool {
		_, err := n.Status(t.Context(), &cri.StatusRequest{})
		return err == nil
	})
}

// killContainerd leaves the containers running, as a crash or an upgrade does.
func (n *node) killContainerd() { stop(n.containerd) }

func stop(command *exec.Cmd) {
	_ = command.Process.Kill() // it may have ended by itself
	_ = command.Wait()
}

// logEnd shows the last lines of a log, if the test has failed.
func logEnd(t *testing.T, path string) {
	if t.Failed() {
		lines := strings.Split(read(t, path), "\n")
		t.Logf("the end of %s:\n%s", path, strings.Join(lines[max(0, len(lines)-20):], "\n"))
	}
}

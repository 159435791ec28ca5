//go:build lab

// Package kube_test plays the kubelet against real containerd and runc in the lab. The daemon runs from its
// image, with the settings that the chart renders.
package kube_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	"sigs.k8s.io/yaml"

	"github.com/cachepartd/cachepartd/test/lab/guest"
)

const release, releaseNamespace = "cachepartd", "cachepartd"

// The values that the chart is rendered with.
const (
	defaults  = ""
	enforcing = "enforce=true,config.pin=core" // pins give the daemon more to undo
)

func TestMain(m *testing.M) { os.Exit(guest.Main(m, func(string) error { return nil })) }

// onNode runs body in a guest. The first test builds what all need, so that a run which selects none builds no containerd.
func onNode(t *testing.T, options []string, body func()) {
	t.Helper()
	if bin := guest.Staged(); bin != "" {
		if _, err := os.Stat(filepath.Join(bin, loadArchive)); err != nil {
			require.NoError(t, prepare(bin))
		}
	}
	guest.Run(t, options, body)
}

func prepare(bin string) error {
	commands := []*exec.Cmd{
		exec.Command("make", "-C", "../..", "image", "ARCHES=amd64", "DIST="+bin),
		exec.Command("go", "-C", "../..", "build", "-ldflags=-s -w", "-o", bin, "./cmd/cachepartd"),
		guest.Compile("load", bin),
	}
	for _, tool := range []string{"containerd", "containerd-shim-runc-v2", "ctr", "runc"} {
		commands = append(commands, exec.Command("bash", "-ec", `path=$(../../scripts/tool "$1"); cp "$path" "$2"`, "-", tool, bin))
	}
	for _, values := range []string{defaults, enforcing} {
		const render = `helm=$(../../scripts/tool helm); "$helm" template "$1" ../../deploy/helm/cachepartd --namespace "$2" --set "$3" >"$4"`
		commands = append(commands, exec.Command("bash", "-ec", render, "-", release, releaseNamespace, values, manifestsPath(bin, values)))
	}
	if err := guest.Build(commands...); err != nil {
		return err
	}
	return writeLoadImage(bin)
}

func manifestsPath(bin, values string) string { return filepath.Join(bin, "chart "+values+".yaml") }

// chart is what Helm has rendered.
type chart struct {
	daemonSet apps.DaemonSet
	configMap core.ConfigMap
}

func rendered(t *testing.T, values string) (c chart) {
	t.Helper()
	for document := range strings.SplitSeq(read(t, manifestsPath(guest.Bin, values)), "\n---\n") {
		var object struct{ Kind string }
		err := yaml.Unmarshal([]byte(document), &object)
		if into, ok := map[string]any{"DaemonSet": &c.daemonSet, "ConfigMap": &c.configMap}[object.Kind]; ok {
			err = errors.Join(err, yaml.UnmarshalStrict([]byte(document), into))
		}
		require.NoError(t, err)
	}
	return c
}

// pod is the one that the DaemonSet's controller makes with that serial number.
func (c chart) pod(serial int) core.Pod {
	template := c.daemonSet.Spec.Template.DeepCopy()
	template.Namespace, template.Name = c.daemonSet.Namespace, fmt.Sprint(c.daemonSet.Name, "-", serial)
	template.Labels["pod-template-generation"] = "1"
	return core.Pod{ObjectMeta: template.ObjectMeta, Spec: template.Spec}
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return strings.TrimSpace(string(text))
}

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.Command(program, args...).CombinedOutput()
	require.NoError(t, err, "%s %q: %s", program, args, out)
	return string(out)
}

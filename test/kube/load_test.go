//go:build lab

package kube_test

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/require"
	core "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/test/lab/guest"
)

// loadImage holds test/lab/testdata/load.c. Without arguments it starts no thread and sleeps, as a pod's sandbox must.
const loadImage, loadArchive = "localhost/load:test", "load-image.tar"

// writeLoadImage packs the program in bin in the format of 'docker save'.
func writeLoadImage(bin string) error {
	program, err := os.ReadFile(filepath.Join(bin, "load"))
	if err != nil {
		return err
	}
	layer, err := pack(fstest.MapFS{"load": {Data: program, Mode: 0o755}})
	if err != nil {
		return err
	}
	archive, err := pack(fstest.MapFS{
		"layer.tar": {Data: layer},
		"config.json": {Data: fmt.Appendf(nil, `{"os": "linux", "architecture": "amd64", "rootfs": {"type": "layers", "diff_ids": ["sha256:%x"]},
			"config": {"Entrypoint": ["/load"], "Cmd": ["team", "0", "0", "0", "/dev/null", "pause", "0"]}}`, sha256.Sum256(layer))},
		"manifest.json": {Data: fmt.Appendf(nil, `[{"Config": "config.json", "Layers": ["layer.tar"], "RepoTags": [%q]}]`, loadImage)},
	})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(bin, loadArchive), archive, 0o644)
}

func pack(files fstest.MapFS) ([]byte, error) {
	var packed bytes.Buffer
	archive := tar.NewWriter(&packed)
	err := errors.Join(archive.AddFS(files), archive.Close())
	return packed.Bytes(), err
}

// loadPod runs one busy thread, not as root. The program's name is namespace/pod/container.
func loadPod(p sim.Program, qos core.PodQOSClass, annotations map[string]string) core.Pod {
	names := strings.Split(p.Name, "/")
	p.Name = names[1]
	container := core.Container{
		Name: names[2], Image: loadImage, SecurityContext: &core.SecurityContext{RunAsUser: new(int64(1000))},
		Args: append([]string{"team", "1", "0", "8000", "/dev/null", p.Name}, strings.Fields(guest.Line(p, 0))[2:]...),
	}
	size := core.ResourceList{core.ResourceCPU: resource.MustParse("2"), core.ResourceMemory: resource.MustParse("64Mi")}
	if qos != core.PodQOSBestEffort {
		container.Resources.Requests = size
	}
	if qos == core.PodQOSGuaranteed {
		container.Resources.Limits = size
	}
	return core.Pod{
		ObjectMeta: meta.ObjectMeta{Namespace: names[0], Name: names[1], Annotations: annotations},
		Spec:       core.PodSpec{Containers: []core.Container{container}, TerminationGracePeriodSeconds: new(int64(0))},
	}
}

// trueSpeeds is each pod's work over some seconds, by /proc/lab/totals, in CPUs at full speed.
func trueSpeeds(t *testing.T) map[string]float64 {
	t.Helper()
	speeds := map[string]float64{}
	add := func(sign float64) (now float64) {
		for _, row := range strings.Split(read(t, "/proc/lab/totals"), "\n")[1:] {
			var name string
			var progress float64
			_, err := fmt.Sscan(row, &name, &now, &progress)
			require.NoError(t, err)
			speeds[name] += sign * progress
		}
		return now
	}
	from := add(-1)
	time.Sleep(2 * time.Second)
	length := add(1) - from
	for name := range speeds {
		speeds[name] /= length
	}
	return speeds
}

//go:build lab

package kube_test

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/stretchr/testify/require"
	core "k8s.io/api/core/v1"
)

const configMapsDir = "/run/kubelet/configmaps"

// volume prepares one as the kubelet does, and returns its folder on the node.
func (p *pod) volume(name string) string {
	i := slices.IndexFunc(p.Spec.Volumes, func(v core.Volume) bool { return v.Name == name })
	require.GreaterOrEqual(p.t, i, 0, "no volume %s", name)
	v := p.Spec.Volumes[i]
	if v.ConfigMap != nil {
		path := filepath.Join(configMapsDir, v.ConfigMap.Name)
		require.DirExists(p.t, path)
		return path
	}
	require.NotNil(p.t, v.HostPath, untranslated)
	if value(v.HostPath.Type) == core.HostPathDirectoryOrCreate {
		require.NoError(p.t, os.MkdirAll(v.HostPath.Path, 0o755))
	}
	require.DirExists(p.t, v.HostPath.Path)
	return v.HostPath.Path
}

// project writes a ConfigMap's volume as the kubelet does. Each key is a link through ..data, which is swapped
// for a link to a new folder.
func (n *node) project(m core.ConfigMap) {
	t, volume := n.t, filepath.Join(configMapsDir, m.Name)
	t.Helper()
	require.NoError(t, os.MkdirAll(volume, 0o755))
	next, err := os.MkdirTemp(volume, "..")
	require.NoError(t, err)
	for key, text := range m.Data {
		require.NoError(t, os.WriteFile(filepath.Join(next, key), []byte(text), 0o644))
	}
	data := filepath.Join(volume, "..data")
	old, err := filepath.EvalSymlinks(data)
	require.NoError(t, os.Symlink(filepath.Base(next), data+"_tmp"))
	require.NoError(t, os.Rename(data+"_tmp", data))
	if err == nil {
		require.NoError(t, os.RemoveAll(old))
		return
	}
	for key := range m.Data {
		require.NoError(t, os.Symlink(filepath.Join("..data", key), filepath.Join(volume, key)))
	}
}

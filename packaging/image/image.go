package main

import (
	"bytes"
	"compress/gzip"
	"io"
	"io/fs"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

const binDir = "/usr/local/bin"

// newImage makes an image whose one layer is the tree of programs in root.
func newImage(arch string, root fs.FS) (v1.Image, error) {
	var files bytes.Buffer
	if err := writeTar(&files, root, 0o755); err != nil {
		return nil, err
	}
	open := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files.Bytes())), nil }
	layer, err := tarball.LayerFromOpener(open, tarball.WithMediaType(types.OCILayer),
		tarball.WithCompressionLevel(gzip.DefaultCompression), tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	base := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	base, err = mutate.ConfigFile(base, &v1.ConfigFile{
		OS: "linux", Architecture: arch, RootFS: v1.RootFS{Type: "layers"},
		Config: v1.Config{
			Entrypoint: []string{binDir + "/cachepartd"},
			Env:        []string{"PATH=" + binDir},
			User:       "0:0",
			Labels: map[string]string{
				"org.opencontainers.image.title":       "cachepartd",
				"org.opencontainers.image.description": "Last-level cache partitioning from measurement",
			},
		},
	})
	if err != nil {
		return nil, err
	}
	return mutate.AppendLayers(base, layer)
}

// newIndex lists the images by platform, so that a runtime picks its own.
func newIndex(images []v1.Image) (v1.ImageIndex, error) {
	var entries []mutate.IndexAddendum
	for _, image := range images {
		config, err := image.ConfigFile()
		if err != nil {
			return nil, err
		}
		entries = append(entries, mutate.IndexAddendum{Add: image, Descriptor: v1.Descriptor{Platform: config.Platform()}})
	}
	return mutate.AppendManifests(empty.Index, entries...), nil
}

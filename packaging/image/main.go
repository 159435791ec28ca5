// Command image builds cachepartd's container image as an OCI archive. It needs no container daemon and no
// base image, and the same source and Go release give the same bytes.
//
// Usage: image -source FOLDER -name REPOSITORY:TAG -o FILE ARCH...
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
)

func main() {
	source := flag.String("source", "", "the root of cachepartd's source")
	reference := flag.String("name", "", "the name that the image has once it is imported, as in localhost/cachepartd:devel")
	output := flag.String("o", "", "the archive to write")
	flag.Parse()
	r, err := newRequest(*source, *reference, *output, flag.Args())
	if err != nil {
		fmt.Fprintln(os.Stderr, "image:", err)
		os.Exit(2)
	}
	digest, err := r.build()
	if err != nil {
		fmt.Fprintln(os.Stderr, "image:", err)
		os.Exit(1)
	}
	fmt.Printf("%s holds %s@%s\n", r.output, r.tag, digest)
}

type request struct {
	source, output string
	tag            name.Tag
	arches         []string
}

func newRequest(source, reference, output string, arches []string) (request, error) {
	if source == "" || output == "" || len(arches) == 0 {
		return request{}, errors.New("give -source, -name, -o and at least one architecture, or run 'make image'")
	}
	// containerd takes the name as it stands, and a kubelet would look a short one up under a public registry.
	tag, err := name.NewTag(reference, name.StrictValidation)
	if err != nil {
		return request{}, fmt.Errorf("the name %q is not HOST/REPOSITORY:TAG, as in localhost/cachepartd:1.0: %w", reference, err)
	}
	for _, arch := range arches {
		if arch != "amd64" && arch != "arm64" {
			return request{}, fmt.Errorf("there is no image for the architecture %q; give amd64, arm64 or both", arch)
		}
	}
	return request{source, output, tag, slices.Compact(slices.Sorted(slices.Values(arches)))}, nil
}

// build writes the archive, and returns the digest of its index of images.
func (r request) build() (v1.Hash, error) {
	work, err := os.MkdirTemp("", "cachepartd-image-")
	if err != nil {
		return v1.Hash{}, err
	}
	defer os.RemoveAll(work)
	var images []v1.Image
	for _, arch := range r.arches {
		root := filepath.Join(work, arch)
		if err := compile(r.source, arch, root); err != nil {
			return v1.Hash{}, err
		}
		image, err := newImage(arch, os.DirFS(root))
		if err != nil {
			return v1.Hash{}, fmt.Errorf("assemble the image for %s: %w", arch, err)
		}
		images = append(images, image)
	}
	index, err := newIndex(images)
	if err != nil {
		return v1.Hash{}, err
	}
	if err := writeArchive(r.output, filepath.Join(work, "layout"), r.tag, index); err != nil {
		return v1.Hash{}, fmt.Errorf("write %s: %w", r.output, err)
	}
	return index.Digest()
}

package main

import (
	"archive/tar"
	"bytes"
	"debug/elf"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/validate"
)

const reference = "localhost/cachepartd:test"

func TestArchiveHoldsBothProgramsForEachArchitecture(t *testing.T) {
	archive, digest := build(t, newSource(t), "arm64", "amd64")
	folder := t.TempDir()
	check(t, os.CopyFS(folder, untar(t, bytes.NewReader(archive))))
	top, err := layout.ImageIndexFromPath(folder)
	check(t, err)
	named := manifests(t, top)
	if len(named) != 1 || named[0].Digest != digest || named[0].Annotations["io.containerd.image.name"] != reference {
		t.Fatalf("the archive lists %+v, want only %s@%s", named, reference, digest)
	}
	index, err := top.ImageIndex(digest)
	check(t, err)
	check(t, validate.Index(index))

	machines := map[string]elf.Machine{"linux/amd64": elf.EM_X86_64, "linux/arm64": elf.EM_AARCH64}
	for _, entry := range manifests(t, index) {
		image, err := index.Image(entry.Digest)
		check(t, err)
		checkImage(t, image, machines[entry.Platform.String()])
		delete(machines, entry.Platform.String())
	}
	if len(machines) > 0 {
		t.Errorf("there is no image for %v", machines)
	}
}

func checkImage(t *testing.T, image v1.Image, machine elf.Machine) {
	t.Helper()
	config, err := image.ConfigFile()
	check(t, err)
	if got := config.Config; !slices.Equal(got.Entrypoint, []string{"/usr/local/bin/cachepartd"}) || !slices.Contains(got.Env, "PATH=/usr/local/bin") {
		t.Errorf("the entry point is %q, and the environment %q", got.Entrypoint, got.Env)
	}
	root := mutate.Extract(image)
	defer root.Close()
	files := untar(t, root)
	if len(files) != 2 {
		t.Errorf("the image has %d files, want the two programs alone", len(files))
	}
	for _, path := range []string{"usr/local/bin/cachepartd", "usr/local/bin/cachepartctl"} {
		if files[path] == nil || files[path].Mode != 0o755 {
			t.Fatalf("%s is missing, or its mode is not 0755", path)
		}
		program, err := elf.NewFile(bytes.NewReader(files[path].Data))
		check(t, err)
		if program.Machine != machine || program.Section(".interp") != nil {
			t.Errorf("%s is for %v, want a static program for %v", path, program.Machine, machine)
		}
	}
}

func TestAnotherCopyOfTheSourceGivesTheSameBytes(t *testing.T) {
	first, _ := build(t, newSource(t), "amd64", "arm64")
	second, _ := build(t, newSource(t), "arm64", "amd64", "arm64")
	if !bytes.Equal(first, second) {
		t.Error("the archives differ")
	}
}

func TestFailedBuildKeepsTheOldArchive(t *testing.T) {
	source, output := newSource(t), filepath.Join(t.TempDir(), "image.tar")
	check(t, os.WriteFile(output, []byte("old"), 0o644))
	check(t, os.WriteFile(filepath.Join(source, "cmd/cachepartd/main.go"), []byte("package main\nfunc main() { typo() }\n"), 0o644))
	r, err := newRequest(source, reference, output, []string{"amd64"})
	check(t, err)
	if _, err := r.build(); err == nil || !strings.Contains(err.Error(), "undefined: typo") {
		t.Errorf("got %v, want the compiler's message", err)
	}
	if left, _ := os.ReadFile(output); string(left) != "old" {
		t.Errorf("the old archive now has %d bytes", len(left))
	}
}

func TestBadRequestsNameTheRemedy(t *testing.T) {
	for _, c := range []struct{ reference, arches, want string }{
		{reference, "", "at least one architecture"},
		{reference, "amd64 x86_64", `"x86_64"; give amd64, arm64 or both`},
		{"cachepartd:1.0", "amd64", "HOST/REPOSITORY:TAG"},
		{"team/cachepartd:1.0", "amd64", "HOST/REPOSITORY:TAG"},
		{"localhost/cachepartd", "amd64", "HOST/REPOSITORY:TAG"},
		{"localhost/Cachepartd:1.0", "amd64", "HOST/REPOSITORY:TAG"},
	} {
		if _, err := newRequest(".", c.reference, "image.tar", strings.Fields(c.arches)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s for %q: got %v, want %q", c.reference, c.arches, err, c.want)
		}
	}
}

// newSource writes two empty programs, which build in a moment. The lab runs the image of the real ones.
func newSource(t *testing.T) string {
	t.Helper()
	folder, program := t.TempDir(), &fstest.MapFile{Data: []byte("package main\nfunc main() {}\n")}
	check(t, os.CopyFS(folder, fstest.MapFS{
		"go.mod":                   {Data: []byte("module programs\ngo 1.26\n")},
		"cmd/cachepartd/main.go":   program,
		"cmd/cachepartctl/main.go": program,
	}))
	return folder
}

func build(t *testing.T, source string, arches ...string) (archive []byte, digest v1.Hash) {
	t.Helper()
	r, err := newRequest(source, reference, filepath.Join(t.TempDir(), "dist", "image.tar"), arches)
	check(t, err)
	digest, err = r.build()
	check(t, err)
	archive, err = os.ReadFile(r.output)
	check(t, err)
	return archive, digest
}

// untar returns the plain files, and fails for an entry that tells when or by whom it was built.
func untar(t *testing.T, r io.Reader) fstest.MapFS {
	t.Helper()
	files, archive := fstest.MapFS{}, tar.NewReader(r)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return files
		}
		check(t, err)
		if header.ModTime.Unix() != 0 || header.Uid != 0 || header.Uname != "" {
			t.Errorf("%s has a time or an owner: %+v", header.Name, header)
		}
		if header.Typeflag == tar.TypeReg {
			data, err := io.ReadAll(archive)
			check(t, err)
			files[header.Name] = &fstest.MapFile{Data: data, Mode: header.FileInfo().Mode()}
		}
	}
}

func manifests(t *testing.T, index v1.ImageIndex) []v1.Descriptor {
	t.Helper()
	manifest, err := index.IndexManifest()
	check(t, err)
	return manifest.Manifests
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

package main

import (
	"archive/tar"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/google/go-containerregistry/pkg/name"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
)

// writeArchive lays the index out in the folder work, and packs that. A failure leaves the old archive whole.
func writeArchive(path, work string, tag name.Tag, index v1.ImageIndex) error {
	folder, err := layout.Write(work, empty.Index)
	if err != nil {
		return err
	}
	// containerd names an imported image by the first annotation, and other tools select it by the second.
	names := map[string]string{"io.containerd.image.name": tag.String(), "org.opencontainers.image.ref.name": tag.TagStr()}
	if err := folder.AppendIndex(index, layout.WithAnnotations(names)); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	partial, err := os.Create(path + ".partial")
	if err != nil {
		return err
	}
	defer os.Remove(partial.Name())
	if err := errors.Join(writeTar(partial, os.DirFS(work), 0o644), partial.Close()); err != nil {
		return err
	}
	return os.Rename(partial.Name(), path)
}

// writeTar packs a tree in the order of its names. It keeps no time, owner or mode, which differ between builds.
func writeTar(w io.Writer, tree fs.FS, fileMode int64) error {
	archive := tar.NewWriter(w)
	err := fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || path == "." {
			return err
		}
		if entry.IsDir() {
			return archive.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: path + "/", Mode: 0o755, ModTime: time.Unix(0, 0)})
		}
		content, err := fs.ReadFile(tree, path)
		if err != nil {
			return err
		}
		if err := archive.WriteHeader(&tar.Header{Name: path, Mode: fileMode, Size: int64(len(content)), ModTime: time.Unix(0, 0)}); err != nil {
			return err
		}
		_, err = archive.Write(content)
		return err
	})
	return errors.Join(err, archive.Close())
}

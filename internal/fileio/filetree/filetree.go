// Package filetree builds the sysfs, procfs and resctrl fixtures of tests.
package filetree

import (
	"os"
	"path/filepath"
	"testing"
)

// Files maps relative paths to contents.
type Files map[string]string

// Write creates the files in a fresh folder, and returns that.
func Write(t testing.TB, files Files) string {
	t.Helper()
	root := t.TempDir()
	WriteIn(t, root, files)
	return root
}

// WriteIn creates or replaces the files below root.
func WriteIn(t testing.TB, root string, files Files) {
	t.Helper()
	for name, content := range files {
		path := filepath.Join(root, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

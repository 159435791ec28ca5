package atomicfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

func TestPlantedLinksAreNotFollowed(t *testing.T) {
	for _, link := range []func(string, string) error{os.Symlink, os.Link} {
		dir := filetree.Write(t, filetree.Files{"precious": "kept"})
		precious, path := filepath.Join(dir, "precious"), filepath.Join(dir, "curves")
		for _, planted := range []string{path, path + ".new"} {
			if err := link(precious, planted); err != nil {
				t.Fatal(err)
			}
		}
		err := Write(path, []byte("written"), 0o600)
		kept, _ := os.ReadFile(precious)
		if written, _ := os.ReadFile(path); err != nil || string(kept) != "kept" || string(written) != "written" {
			t.Errorf("the link's target holds %q and the file %q; %v", kept, written, err)
		}
	}
}

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// compile builds the daemon and its client for Linux into binDir under root. They are static, since the
// image has no C library.
func compile(source, arch, root string) error {
	build := exec.Command("go", "-C", source, "build", "-trimpath", "-ldflags=-s -w",
		"-o", filepath.Join(root, binDir)+"/", "./cmd/cachepartd", "./cmd/cachepartctl")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH="+arch)
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build the programs for %s in %s: %w\n%s", arch, source, err, output)
	}
	return nil
}

//go:build lab

// Package lab_test runs the built programs on the lab's kernel.
package lab_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/test/lab/guest"
)

const resctrlDir = "/sys/fs/resctrl"

func TestMain(m *testing.M) {
	os.Exit(guest.Main(m, func(bin string) error {
		return guest.Build(exec.Command("go", "build", "-ldflags=-s -w", "-o", bin, "../../cmd/..."), guest.Compile("load", bin), guest.Compile("carrier", bin))
	}))
}

func shell(t testing.TB, script string, args ...string) string {
	t.Helper()
	out, err := exec.Command("bash", append([]string{"-ec", script, "-"}, args...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
	return string(out)
}

func read(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(text))
}

func write(t testing.TB, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text+"\n"), 0o644); err != nil {
		t.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

//go:build lab

// Package lab_test runs the built programs on the lab's kernel. Each test starts on the host, where
// it boots a guest of the shape that it needs, and runs again in there.
package lab_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const (
	guestVariable = "LAB_GUEST"
	binVariable   = "LAB_BIN"
	guestBin      = "/run/bin" // waiting for a host file makes the guest's clock jump, so it works on copies
	resctrlDir    = "/sys/fs/resctrl"
)

func TestMain(m *testing.M) {
	if os.Getenv(guestVariable) != "" {
		os.Exit(m.Run())
	}
	bin, err := build()
	code := 1
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		code = m.Run()
	}
	os.RemoveAll(bin)
	os.RemoveAll(bin + ".stage")
	os.Exit(code)
}

func build() (string, error) {
	bin, err := os.MkdirTemp("", "lab-bin")
	if err != nil {
		return "", err
	}
	compile := exec.Command("go", "build", "-ldflags=-s -w", "-o", bin, "../../cmd/...")
	compile.Env = append(os.Environ(), "CGO_ENABLED=0")
	commands := []*exec.Cmd{compile, exec.Command("cp", os.Args[0], filepath.Join(bin, "lab.test"))}
	for _, name := range []string{"load", "carrier"} {
		commands = append(commands, exec.Command("gcc", "-O2", "-Wall", "-Werror", "-static", "-s", "-o", filepath.Join(bin, name), "testdata/"+name+".c", "-lm"))
	}
	for _, command := range commands {
		if out, err := command.CombinedOutput(); err != nil {
			return bin, fmt.Errorf("%v: %w\n%s", command, err, out)
		}
	}
	return bin, os.Setenv(binVariable, bin)
}

// inGuest runs body in a guest that scripts/lab/run boots with these options.
func inGuest(t testing.TB, options []string, body func()) {
	t.Helper()
	if os.Getenv(guestVariable) != "" {
		body()
		return
	}
	run, passed := "-test.run", "--- PASS: "+t.Name()
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	} else {
		run, passed = "-test.run - -test.benchtime 1x -test.bench", "\nPASS"
	}
	pattern := "^" + strings.ReplaceAll(regexp.QuoteMeta(t.Name()), "/", "$/^") + "$"
	script := fmt.Sprintf(`cp -r "$1" %[1]s; sleep 0; taskset -V >/dev/null
		%[2]s=1 GOMAXPROCS=2 %[1]s/lab.test -test.v %[3]s "$2" >/run/test.log 2>&1
		status=$?; cat /run/test.log; exit $status`, guestBin, guestVariable, run)
	args := append(options, "-T", "900", "bash", "-c", script, "-", os.Getenv(binVariable), pattern)
	out, err := exec.Command("../../scripts/lab/run", args...).CombinedOutput()
	if err != nil || !strings.Contains(string(out), passed) {
		t.Fatalf("in the guest: %v\n%s", err, out)
	}
	for line := range strings.Lines(string(out)) {
		if _, figure, ok := strings.Cut(line, "figure: "); ok {
			t.Log(strings.TrimSpace(figure))
		}
	}
}

// machine gives the options for a guest with that many sockets and cores, and kernel parameters.
func machine(sockets, cores int, parameters string, more ...string) []string {
	return append([]string{"-s", fmt.Sprint(sockets), "-c", fmt.Sprint(cores), "-k", parameters}, more...)
}

// figure reports a measurement on the host too.
func figure(t testing.TB, format string, args ...any) {
	t.Helper()
	t.Logf("figure: "+format, args...)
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

//go:build lab

// Package guest runs tests on the lab's kernel. Each test starts on the host, where it boots a guest of the
// shape that it needs, and runs again in there. Its package must lie two folders below the source's root.
package guest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Bin holds copies of the staged files, because waiting for a host file makes the guest's clock jump.
const Bin = "/run/bin"

const (
	guestVariable = "LAB_GUEST"
	stageVariable = "LAB_BIN"
)

// Main is the body of TestMain. On the host, it first has prepare put into a folder what each guest finds in Bin.
func Main(m *testing.M, prepare func(folder string) error) int {
	if os.Getenv(guestVariable) != "" {
		return m.Run()
	}
	work, err := os.MkdirTemp("", "lab")
	if err == nil {
		defer os.RemoveAll(work)
		err = stage(filepath.Join(work, "bin"), prepare)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return m.Run()
}

func stage(folder string, prepare func(string) error) error {
	if err := Build(exec.Command("install", "-D", os.Args[0], filepath.Join(folder, "lab.test"))); err != nil {
		return err
	}
	if err := prepare(folder); err != nil {
		return err
	}
	return os.Setenv(stageVariable, folder)
}

// Staged is the folder on the host that becomes Bin, and "" in a guest. Its parent is removed after the tests.
func Staged() string { return os.Getenv(stageVariable) }

// Build runs commands without cgo, until one fails.
func Build(commands ...*exec.Cmd) error {
	for _, command := range commands {
		command.Env = append(os.Environ(), "CGO_ENABLED=0")
		if out, err := command.CombinedOutput(); err != nil {
			return fmt.Errorf("%v: %w\n%s", command, err, out)
		}
	}
	return nil
}

// Compile is the command that builds one of the C programs in test/lab/testdata into the folder.
func Compile(name, folder string) *exec.Cmd {
	return exec.Command("gcc", "-O2", "-Wall", "-Werror", "-static", "-s", "-o", filepath.Join(folder, name), "../lab/testdata/"+name+".c", "-lm")
}

// Run runs body in a guest that scripts/lab/run boots with these options.
func Run(t testing.TB, options []string, body func()) {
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
		status=$?; cat /run/test.log; exit $status`, Bin, guestVariable, run)
	args := append(options, "-T", "900", "bash", "-c", script, "-", Staged(), pattern)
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

// Machine gives the options for a guest with that many sockets and cores, and kernel parameters.
func Machine(sockets, cores int, parameters string, more ...string) []string {
	return append([]string{"-s", fmt.Sprint(sockets), "-c", fmt.Sprint(cores), "-k", parameters}, more...)
}

// Figure reports a measurement on the host too.
func Figure(t testing.TB, format string, args ...any) {
	t.Helper()
	t.Logf("figure: "+format, args...)
}

package main

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

// inClone runs a command line of cachepartctl at the top of the repository.
func inClone(t *testing.T, args string) string {
	t.Helper()
	command := exec.Command("sh", "-c", "cachepartctl "+args)
	command.Dir = "../.."
	out, err := command.CombinedOutput()
	if err != nil {
		t.Errorf("cachepartctl %s: %v: %s", args, err, out)
	}
	return string(out)
}

func TestTheExamplesInTheHelpRun(t *testing.T) {
	for _, name := range []string{"plan", "solve"} {
		examples := regexp.MustCompile(`cachepartctl (.* docs/samples/.*)`).FindAllStringSubmatch(inClone(t, name+" --help"), -1)
		if len(examples) == 0 {
			t.Errorf("the help of %s shows no sample", name)
		}
		for _, example := range examples {
			if out := inClone(t, example[1]); !strings.Contains(out, "db") {
				t.Errorf("%s gives:\n%s", example[0], out)
			}
		}
	}
}

package docs_test

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/config"
)

func TestMain(m *testing.M) {
	bin, err := os.MkdirTemp("", "docs")
	if err == nil {
		defer os.RemoveAll(bin)
		err = install(bin)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

// install builds both programs into the folder, and puts that on the PATH.
func install(bin string) error {
	if out, err := exec.Command("go", "build", "-ldflags=-s -w", "-o", bin, root+"/cmd/...").CombinedOutput(); err != nil {
		return fmt.Errorf("%w: %s", err, out)
	}
	return os.Setenv("PATH", bin+":"+os.Getenv("PATH"))
}

// dependOnTheSource has Go's test cache notice a change to the programs, which this package does not import.
func dependOnTheSource(t *testing.T) {
	t.Helper()
	for _, folder := range []string{"/cmd", "/internal"} {
		check(t, filepath.WalkDir(root+folder, func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(path)
			return err
		}))
	}
}

// Every command that a page names, also in a sentence, must at least have such a subcommand and such flags.
func TestCommandsAndFlagsExist(t *testing.T) {
	t.Parallel()
	dependOnTheSource(t)
	span := regexp.MustCompile("`([^`]+)`")
	call := regexp.MustCompile(`(?m)(?:^|\$ |sudo |\| |-- |bin/|cmd/)(cachepart(?:d|ctl) [^|>#;\n]+)`)
	where := map[string]string{}
	for _, p := range pages(t) {
		var code string
		for _, found := range span.FindAllStringSubmatch(p.prose, -1) {
			code += found[1] + "\n"
		}
		for _, b := range p.blocks {
			for line := range strings.Lines(b.text) {
				if b.language == "sh" || strings.HasPrefix(line, "$ ") {
					code += line
				}
			}
		}
		for _, found := range call.FindAllStringSubmatch(code, -1) {
			where[found[1]] = p.path
		}
	}
	if len(where) == 0 {
		t.Error("no page has a command")
	}
	for line, path := range where {
		if out, err := exec.Command("sh", "-c", line+" --help").CombinedOutput(); err != nil {
			t.Errorf("%s: %s: %s", path, line, out)
		}
	}
}

// example is one command of a console block, with the output that the page shows.
type example struct{ command, shown string }

func (b block) examples() []example {
	var all []example
	for line := range strings.Lines(b.text) {
		if command, isCommand := strings.CutPrefix(line, "$ "); isCommand {
			all = append(all, example{command: strings.TrimSpace(command)})
		} else {
			all[len(all)-1].shown += line
		}
	}
	return all
}

func TestExamplesGiveWhatThePagesShow(t *testing.T) {
	t.Parallel()
	dependOnTheSource(t)
	for _, p := range pages(t) {
		files := map[string]block{}
		for _, b := range p.blocks {
			if b.file() != "" {
				files[b.section+"/"+b.file()] = b
			}
			if b.language != "console" {
				continue
			}
			settings, classes := files[b.section+"/config.yaml"], files[b.section+"/rdt.yaml"]
			t.Run(filepath.Base(p.path)+"#"+b.section, func(t *testing.T) {
				t.Parallel()
				dir := prepare(t, b.host, settings, classes)
				for _, e := range b.examples() {
					if got := e.run(t, dir); !e.fits(got) {
						t.Errorf("%s gives:\n%s", e.command, got)
					}
				}
			})
		}
	}
}

// prepare returns a folder that has the samples, the files that the section has shown so far, and the host's socket or history.
func prepare(t *testing.T, host string, settings, classes block) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "docs") // That of t.TempDir is too long for a socket.
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	check(t, os.CopyFS(dir+"/docs/samples", os.DirFS(root+"/docs/samples")))
	check(t, os.WriteFile(dir+"/rdt.yaml", []byte(classes.text), 0o644))
	switch host {
	case "":
	case "night":
		recordNight(t, dir+"/history")
	default:
		var loaded config.Config
		loaded, err = load(t, settings.text)
		check(t, err)
		serve(t, dir+"/socket", host, loaded)
	}
	return dir
}

// run stands in for sudo and for systemctl, whose work prepare has done. It cuts a survey and a trial short, and calls the host node7.
func (e example) run(t *testing.T, dir string) string {
	t.Helper()
	const standIns = `sudo() { "$@"; }; systemctl() { :; }; `
	line := regexp.MustCompile(`cachepartctl (survey|trial)( --for \S+)?( --|$)`).ReplaceAllString(e.command, "cachepartctl $1 --for 10s$3")
	line = strings.Replace(line, "--for 10s --probe", "--for 20s --probe", 1)
	command := exec.Command("bash", "-o", "pipefail", "-c", standIns+line)
	command.Dir = dir
	command.Env = append(os.Environ(), "TZ=UTC", "CACHEPARTD_SOCKET="+dir+"/socket", "CACHEPARTD_HISTORY_DIR="+dir+"/history")
	var complaints strings.Builder
	command.Stderr = &complaints
	out, err := command.Output()
	if err != nil {
		t.Errorf("%s: %v: %s", e.command, err, &complaints)
	}
	hostname, err := os.Hostname()
	check(t, err)
	return regexp.MustCompile(`won on\s+`+regexp.QuoteMeta(hostname)).ReplaceAllString(string(out), "won on node7")
}

// fits lets a line of "..." stand for any lines. Numbers, and so the spaces between words, may differ.
func (e example) fits(output string) bool {
	figure := regexp.MustCompile(`0x[0-9a-f]+|[-+]?[0-9][0-9.]*|[▁-█]+`)
	plain := func(text string) string {
		return strings.Join(strings.Fields(figure.ReplaceAllString(text, "0")), " ")
	}
	var parts []string
	for _, part := range regexp.MustCompile(`(?m)^ *\.\.\.$`).Split(e.shown, -1) {
		parts = append(parts, regexp.QuoteMeta(plain(part)))
	}
	return regexp.MustCompile("^" + strings.Join(parts, ".*") + "$").MatchString(plain(output))
}

func TestOnlyNumbersAndWhatIsLeftOutMayDiffer(t *testing.T) {
	const output = "plan: applied\ndb   +10.5% 0x3\nend\n"
	for shown, want := range map[string]bool{
		output:                               true,
		"plan: applied\ndb -3% 0x7fe\n...\n": true,
		"...\nend\n":                         true,
		"plan: applied\n":                    false,
		"plan: none\n...\n":                  false,
		"...\nweb +10.5%\n...\n":             false,
		"":                                   false,
	} {
		if got := (example{shown: shown}).fits(output); got != want {
			t.Errorf("%q: got %v, want %v", shown, got, want)
		}
	}
}

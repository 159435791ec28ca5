package config

import (
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/host"
)

func load(t *testing.T, text string, environ []string, args ...string) (Config, error) {
	t.Helper()
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	AddFlags(flags)
	path := filepath.Join(filetree.Write(t, filetree.Files{"config.yaml": text}), "config.yaml")
	if err := flags.Parse(append([]string{"--config", path}, args...)); err != nil {
		t.Fatal(err)
	}
	return Load(flags, environ)
}

func TestTheExampleShowsEveryKeyWithItsDefault(t *testing.T) {
	text, err := os.ReadFile("../../configs/config.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for _, content := range []string{string(text), "", "# nothing\n", "---\n", "rules:\n"} {
		got, err := load(t, content, nil)
		if len(got.Rules) == 0 {
			got.Rules = nil
		}
		if err != nil || !reflect.DeepEqual(got, Default()) {
			t.Errorf("%.20q: got %+v, %v", content, got, err)
		}
	}
	for field := range reflect.TypeFor[Config]().Fields() {
		if key := field.Tag.Get("mapstructure"); !strings.Contains(string(text), "\n"+key+":") {
			t.Errorf("the example lacks %s", key)
		}
	}
	for _, indent := range []string{"\n ", "\n  ", "\n   "} { // people remove "# " or "#", or type a space over it
		uncommented := strings.ReplaceAll(string(text), "\n#  ", indent)
		if got, err := load(t, uncommented, nil); err != nil || len(got.Rules) != 8 || *got.Rules[0].Weight != 4 {
			t.Errorf("the example's rules give %+v, %v", got.Rules, err)
		}
	}
}

func TestFlagsOverrideTheEnvironmentAndThatTheFile(t *testing.T) {
	got, err := load(t, "pin: core\ninterval: 2s\nduration: 1s\nmin_gain: 1\nrefine: true\n",
		[]string{"CACHEPARTD_INTERVAL=3s", "CACHEPARTD_DURATION=2s", "CACHEPARTD_MIN_GAIN=0.5", "CACHEPARTD_REFINE=no", "HOME=/"}, "--duration=3s")
	if err != nil || got.Pin != "core" || got.Interval != 3*time.Second || got.Duration != 3*time.Second || got.MinGain != 0.5 || got.Refine {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	got, err := load(t, "\ufeffPIN: Core\r\nCross_Node: Yes\r\nInterval: 2 S\r\nRules:\r\n  - Name: Java\r\n    WEIGHT: 2\r\n", nil)
	if err != nil || got.Pin != "core" || !got.CrossNode || got.Interval != 2*time.Second || got.PolicyFor(host.Thread{Name: "Java"}).Weight != 2 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestMistakesAreRefusedByName(t *testing.T) {
	for text, want := range map[string]string{
		"pinn: core":                               `line 1: unknown key "pinn"; did you mean "pin"?`,
		"Probe-Budget: 1":                          `did you mean "probe_budget"?`,
		"metrics: x":                               `did you mean "metrics_address"?`,
		"weight: 2":                                "it belongs in a rule",
		"rules: [{name: a, refine: no}]":           "first column",
		"metrics_address: 9464":                    "metrics_address",
		"metrics_address: 'a:99999'":               "metrics_address",
		"socket_group: no-such-group":              "socket_group",
		"rules: [{user: no-such-user}]":            "rule 1: user",
		"rules: [{user: -1}]":                      "rule 1: user",
		"rules: [{unit: a, pin: socket}]":          "rule 1: pin",
		"rules: [{unit: /system.slice/a}]":         "rule 1: unit",
		"rules: [{name: a}, {name: b, weight: x}]": `rule 2: weight is "x"`,
		"rules: [{user: [root, no-such-user]}]":    `rule 1: user is "no-such-user"`,
		"rules: [{unit: []}]":                      "line 1: unit has an empty list",
		"rules: [{unit: [a, '']}]":                 "line 1: unit has no value",
		"rules: [{unit: [a, [b]]}]":                "line 1: unit takes a pattern or a list",
		"rules: [{unit: a, weight: [1, 2]}]":       "line 1: weight takes one value",
		"rules:\n- name: *worker":                  `line 2: YAML gives *worker a meaning of its own; put it in quotes: '*worker'`,
		"rules:\n- name: *":                        `quotes: '*'`,
		"rules:\n- name: [a-z]*  # all":            `quotes: '[a-z]*'`,
		"rules:\n- name: postgres: writer":         `quotes: 'postgres: writer'`,
		"rules:\n- name:\n  - a\n  - *b":           `line 4: YAML gives *b`,
		"rules:\n- unit: [a, *b]":                  "line 2: YAML gives *b",
		"rules:\n- name: !a b":                     "line 2: YAML gives !a",
		"rules:\n- name: &a":                       "in quotes",
		"rules:\n- name: {a,b}":                    "in quotes",
		"rules:\n- name: “a*”":                     "line 2 has a curly quote",
		"rules:\n- name: CPU\u00a00":               "line 2 has a non-breaking space",
		"rules:\n\u00a0\u00a0- name: a":            "line 2 has a non-breaking space",
		"# a\u00a0b\npin:\u00a0core":               "line 2 has a non-breaking space",
		"pin:\u00a0core\n# a\nrefine: no":          "line 1 has a non-breaking space",
		"\u200bpin: core":                          "line 1 has the invisible character U+200B",
		"```yaml\npin: core\n```":                  "line 1 is a code fence",
		"pin: core\n~~~":                           "line 2 is a code fence",
		"rules: []\n# first\n  - name: a":          "line 1: remove the []",
		"rules:\n\t- name: a":                      "line 2 is indented with a tab",
		"pinn:":                                    `unknown key "pinn"`,
		"pin:":                                     "pin has no value",
		"pin: socket":                              `pin is "socket"`,
		"pin: [core]":                              "pin",
		"pin: core\nPin: domain":                   "pin is set twice",
		"pin: core\n---\npin: domain":              "second YAML document",
		"interval: 5":                              "interval",
		"interval: 0s":                             "interval",
		"probe_budget: 5":                          "probe_budget",
		"probe_budget: 0,05":                       "probe_budget",
		"probe_budget: .nan":                       "probe_budget",
		"max_classes: 2.5":                         "max_classes",
		"refine: maybe":                            "refine",
		"dry_run: true\nsimulate: true":            "choose one",
		"rules: {name: a}":                         "must be a list",
		"rules: [{name: a, wieght: 2}]":            `unknown key "wieght"; did you mean "weight"?`,
		"rules: [{name: a, weight: 0}]":            "rule 1: weight",
		"rules: [{name: '[', ignore: true}]":       "rule 1: name",
		"rules: [{weight: 2}]":                     "matches nothing",
		"just words":                               "key: value",
		"a:\n\tb":                                  "line 2",
		strings.Repeat("#", maxBytes+1):            "limit",
	} {
		if _, err := load(t, text, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
	if _, err := load(t, "", []string{"CACHEPARTD_PINN=core"}); err == nil || !strings.HasSuffix(err.Error(), "CACHEPARTD_PINN is no setting; did you mean CACHEPARTD_PIN?") {
		t.Errorf("an unknown variable gave %v", err)
	}
}

func TestTextStaysAsTyped(t *testing.T) {
	if got, err := load(t, "socket: 1.10\ncurves_file: 2026-01-01\n", nil); err != nil || got.Socket != "1.10" || got.CurvesFile != "2026-01-01" {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestTheSocketIsFoundInABadFile(t *testing.T) {
	for text, want := range map[string]string{
		"socket: /a/b\npinn: core":                  "/a/b",
		"{pin: core, socket: /a/b}":                 "/a/b",
		"```\nSocket: '/a b' # ours\r\n\t- *x\n":    "/a b",
		"# caf\xe9\nsocket: /a/b":                   "/a/b",
		"# socket: /a/b\nsocket_group: x\nrules: [": "",
		"socket: null":                              "",
	} {
		path := filepath.Join(filetree.Write(t, filetree.Files{"config.yaml": text}), "config.yaml")
		if got, err := SocketIn(path); err != nil || got != want {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestChangesNameKeysAndNoValues(t *testing.T) {
	for _, c := range []struct {
		was, now, want string
		loop           bool
	}{
		{"", "# a comment\nrules: []\nPIN: Auto\nmax_loss: 0.1", "", false},
		{"rules: [{unit: a, weight: 2}]", "rules:\n- weight: 2.0\n  unit: [a]", "", false},
		{"", "log_level: debug\nsocket: /s", "socket, log_level", false},
		{"", "pin: core", "pin", true},
		{"", "rules: [{args: secret}]", "rules (from 0 to 1)", true},
		{"rules: [{unit: a}, {args: secret}]", "rules: [{unit: a}, {args: other, weight: 2}]", "args of rule 2, weight of rule 2", true},
		{"rules: [" + strings.Repeat("{unit: a},", 9) + "]", "rules: [" + strings.Repeat("{unit: b},", 9) + "]", "rules", true},
	} {
		was, wasErr := load(t, c.was, nil)
		now, nowErr := load(t, c.now, nil)
		if wasErr != nil || nowErr != nil {
			t.Fatal(wasErr, nowErr)
		}
		if got := strings.Join(was.Changes(now), ", "); got != c.want || was.ChangesTheLoop(now) != c.loop {
			t.Errorf("%q changes %q, and the loop: %v", c.now, got, was.ChangesTheLoop(now))
		}
	}
}

func TestNoRefusalShowsAValueOfArgs(t *testing.T) {
	for _, text := range []string{
		"rules: [{args: 'secret['}]", "rules:\n- args: *secret*", "rules:\n- ARGS: !secret", "rules:\n- args:\n  - a\n  - *secret",
		"rules: [{args: *secret}]", "rules:\n- args: [a,\n    *secret]", "rules:\n- args: a: secret",
	} {
		if _, err := load(t, text, nil); err == nil || strings.Contains(err.Error(), "secret") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

func TestAReloadKeepsWhatNeedsARestart(t *testing.T) {
	next := Default()
	next.DryRun, next.MetricsAddress, next.Pin = true, ":1", PinCore
	want := Default()
	want.Pin = PinCore
	if got, kept := Default().Reloaded(next); !reflect.DeepEqual(got, want) || !slices.Equal(kept, []string{"dry_run", "metrics_address"}) {
		t.Errorf("got %+v, keeping %v", got, kept)
	}
}

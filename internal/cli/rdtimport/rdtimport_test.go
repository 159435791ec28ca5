package rdtimport

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"pgregory.net/rapid"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
)

// input is the file of that name in testdata, or else the text itself.
func input(t *testing.T, nameOrText string) []byte {
	t.Helper()
	if !slices.Contains([]string{".yaml", ".json"}, filepath.Ext(nameOrText)) {
		return []byte(nameOrText)
	}
	text, err := os.ReadFile(filepath.Join("testdata", nameOrText))
	if err != nil {
		t.Fatal(err)
	}
	return text
}

// convert also has the daemon read what is printed.
func convert(t *testing.T, nameOrText string, machine Host) (Result, config.Config) {
	t.Helper()
	result, err := Convert(input(t, nameOrText), machine)
	if err != nil {
		t.Fatal(err)
	}
	settings, err := load(t.TempDir(), result)
	if err != nil {
		t.Fatalf("%v in:\n%s", err, result.YAML())
	}
	return result, settings
}

func load(folder string, result Result) (config.Config, error) {
	path := filepath.Join(folder, "config.yaml")
	if err := os.WriteFile(path, []byte(result.YAML()), 0o600); err != nil {
		return config.Config{}, err
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	config.AddFlags(flags)
	if err := flags.Set("config", path); err != nil {
		return config.Config{}, err
	}
	return config.Load(flags, nil)
}

// summary has a line for each rule, as the daemon reads it.
func summary(settings config.Config) (lines []string) {
	for _, r := range settings.Rules {
		line := r.RDTClass.String()
		if r.QoS != "" {
			line = "qos " + r.QoS.String()
		}
		if r.ReservedCache != (config.CacheSize{}) {
			line += " reserves " + r.ReservedCache.String()
		}
		if r.MaxCache != (config.CacheSize{}) {
			line += " fills " + r.MaxCache.String()
		}
		if r.MaxBandwidth != (config.Bandwidth{}) {
			line += " draws " + r.MaxBandwidth.String()
		}
		lines = append(lines, line)
	}
	return lines
}

// inOnePartition is a file with those classes, in a partition that has everything.
func inOnePartition(classes string) string {
	return "partitions: {p: {l3Allocation: 100%, mbAllocation: [100%], classes: {" + classes + "}}}"
}

func TestRules(t *testing.T) {
	for _, c := range []struct {
		name, file string
		host       Host
		want       []string
	}{
		{"percentages in ways", "percentages.yaml", Host{Ways: 20},
			[]string{"db reserves 9 ways", "batch fills 4 ways draws 40%", "web fills 9 ways draws 80%"}},
		{"percentages as the nearest shares", "percentages.yaml", Host{},
			[]string{"db reserves 41%", "batch fills 20% draws 40%", "web fills 47% draws 80%"}},
		{"masks", "masks.yaml", Host{},
			[]string{"feed reserves 3 ways draws 40%", "trading reserves 5 ways", "backup fills 2 ways"}},
		{"rates", "masks.yaml", Host{MBps: true},
			[]string{"feed reserves 3 ways draws 2500MiB/s", "trading reserves 5 ways draws 9000MiB/s", "backup fills 2 ways"}},
		{"ranges", "long-forms.yaml", Host{Ways: 12}, []string{"compiler reserves 3 ways", "encoder reserves 3 ways draws 70%"}},
		{"ranges that rounding makes overlap", "long-forms.yaml", Host{Ways: 11}, []string{"compiler fills 4 ways", "encoder fills 3 ways draws 70%"}},
		{"no root class", "no-root.json", Host{Ways: 12}, []string{"index, search fills 9 ways", "logs fills 3 ways"}},
		{"QoS classes", "nri-plugins.yaml", Host{Ways: 20}, []string{
			"BestEffort fills 3 ways", "video fills 9 ways", "system/default", "qos guaranteed reserves 5 ways", "qos besteffort fills 3 ways"}},
		{"only rates", "configmap.yaml", Host{}, []string{
			"BestEffort draws 500MiB/s", "Burstable draws 8000MiB/s", "system/default", "qos besteffort draws 500MiB/s", "qos burstable draws 8000MiB/s"}},
		{"a runtime assigns nothing by QoS class", inOnePartition("Burstable: {mbAllocation: [50%]}"), Host{}, []string{"Burstable draws 50%"}},
		{"equal classes share a reservation", inOnePartition(`a: {l3Allocation: "2-5"}, b: {l3Allocation: "0x3c"}, "": {l3Allocation: "0-1"}`), Host{},
			[]string{"a, b reserves 4 ways"}},
		{"other bandwidths do not", inOnePartition(`a: {l3Allocation: "2-5", mbAllocation: [10%]}, b: {l3Allocation: "2-5"}, "": {l3Allocation: "0-1"}`), Host{},
			[]string{"a fills 4 ways draws 10%", "b fills 4 ways"}},
		{"each class has its own rate", "partitions: {p: {mbAllocation: [70MBps], classes: {a: {}, b: {}}}}", Host{},
			[]string{"a draws 70MiB/s", "b draws 70MiB/s"}},
		{"no bandwidth is the least", inOnePartition("a: {mbAllocation: [0%]}"), Host{}, []string{"a draws 1%"}},
		{"a mask may overlap a percentage", inOnePartition(`a: {l3Allocation: "8-9"}, "": {l3Allocation: 50%}`), Host{}, []string{"a fills 2 ways"}},
		{"until the ways are known", inOnePartition(`a: {l3Allocation: "8-9"}, "": {l3Allocation: 50%}`), Host{Ways: 12}, []string{"a reserves 2 ways"}},
		{"every cache by its id", `partitions: {p: {l3Allocation: {0: 25%, 1: 50%}, classes: {a: {}}}, q: {l3Allocation: {0: 75%, 1: 50%}, classes: {"": {}}}}`,
			Host{Ways: 12}, []string{"a reserves 3 ways"}},
		{"reservations leave room", inOnePartition(`a: {l3Allocation: 2-50%}, b: {l3Allocation: 51-100%}, "": {l3Allocation: 1%}`), Host{},
			[]string{"a reserves 49%", "b fills 54%"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, settings := convert(t, c.file, c.host)
			if got := summary(settings); !slices.Equal(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
			if settings.NRISocket == "" {
				t.Error("the rules need nri_socket")
			}
		})
	}
}

func TestLosses(t *testing.T) {
	for _, c := range []struct {
		file string
		host Host
		want []string // the start of each
	}{
		{inOnePartition("a: {l3Allocation: 50%}"), Host{Ways: 12}, nil},
		{"percentages.yaml", Host{}, []string{"The root class's bandwidth: it had 80%", "Exact ways"}},
		{"masks.yaml", Host{}, []string{"The root class's cache: it had 4 ways", "Position", "The values in MBps"}},
		{"masks.yaml", Host{Ways: 12, MBps: true}, []string{"Position"}},
		{"long-forms.yaml", Host{Ways: 20}, []string{
			"Options: optional is false for l3 and mb",
			`Cache by id: class "encoder" had 2 ways to itself on caches 1,4,5.`,
			`Bandwidth by id: class "encoder" had 30% on cache 1.`,
			"Position",
			`L2: the daemon does not divide it, so the l2Allocation of class "compiler" is`,
			`CDP: the code and data values of class "compiler" are`,
			`denyPodAnnotation: any pod may now ask for class "compiler".`,
			`denyContainerAnnotation: any container may now ask for class "encoder".`,
		}},
		{"no-root.json", Host{Ways: 12}, []string{`Exclusivity: "index" and "search" had no ways in common with "logs"`, `Exclusivity: "logs"`, "Reservations"}},
		{"nri-plugins.yaml", Host{Ways: 12}, []string{"Annotations", `Asking for "Guaranteed"`, `A common cap: pods that ask for "BestEffort"`}},
		{"enable: false\n" + inOnePartition("a: {}"), Host{}, []string{"Being off", "Annotations"}},
		{inOnePartition("a: {l3Allocation: {1: 50%}}"), Host{Ways: 12}, []string{`Cache by id: class "a" had 12 ways on unlisted caches.`}},
	} {
		result, _ := convert(t, c.file, c.host)
		if !slices.EqualFunc(result.losses, c.want, strings.HasPrefix) {
			t.Errorf("%s: got %q, want %q", c.file, result.losses, c.want)
		}
		for _, text := range []string{result.YAML(), result.Notes()} {
			unwrapped := strings.Join(strings.Fields(strings.ReplaceAll(text, "#", "")), " ")
			for _, note := range append(result.losses, "Turn the old RDT configuration off", annotationAdvice) {
				if !strings.Contains(unwrapped, note) {
					t.Errorf("%s: %q is not in:\n%s", c.file, note, text)
				}
			}
		}
	}
}

func TestANameMatchesOnlyItselfAndStaysText(t *testing.T) {
	for _, name := range []string{
		"*", "?", "[a-z]", "a]", `a\b`, `"`, "'", " a ", "a: b", "# a", "a, b", "true", "0x10", "null", "世界",
		"a\renforce: false", "a\u2028enforce: false", "a\u0085b", "\x1b[2J", "\u202eab", strings.Repeat("x", maxNameBytes),
	} {
		file := inOnePartition(strconv.Quote(name) + ": {mbAllocation: [50%], kubernetes: {denyPodAnnotation: true}}")
		result, settings := convert(t, file, Host{})
		for asked, want := range map[string]int{name: 1, "a": 0, "b": 0} {
			if got := settings.RuleFor(host.Thread{Container: &host.Container{RDTClass: asked}}).Number(); got != want {
				t.Errorf("class %q: a pod that asks for %q gets rule %d", name, asked, got)
			}
		}
		if text := result.YAML() + result.Notes(); printable.Lines(text) != text || !settings.Enforce {
			t.Errorf("class %q gives %q", name, text)
		}
	}
}

func TestWhateverIsPrintedLoadsAndLeavesRoom(t *testing.T) {
	folder := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		ways := rapid.SampledFrom([]int{0, 11, 16, 64}).Draw(t, "ways")
		result, err := Convert([]byte(randomFile(t)), Host{Ways: ways})
		if err != nil {
			t.Skip(err)
		}
		settings, err := load(folder, result)
		if err != nil {
			t.Fatalf("%v in:\n%s", err, result.YAML())
		}
		reserved := 0
		for _, r := range settings.Rules {
			reserved += r.ReservedCache.Ways
		}
		if ways > 0 && reserved >= ways {
			t.Fatalf("all %d ways are reserved:\n%s", ways, result.YAML())
		}
	})
}

func randomFile(t *rapid.T) string {
	parts := rapid.SampledFrom([]string{"1%", "50%", "100%", "2-50%", "51-100%", "0x1"})
	file, left := "partitions:\n", 100
	for i := range rapid.IntRange(1, 4).Draw(t, "partitions") {
		percent := left - rapid.IntRange(0, left).Draw(t, "left")
		left -= percent
		file += fmt.Sprintf("  p%d:\n    l3Allocation: %d%%\n    mbAllocation: [%d%%]\n    classes:\n", i, percent, percent)
		names := []string{fmt.Sprint("a", i), fmt.Sprint("b", i)}
		if i == 0 {
			names[1] = "system/default"
		}
		for _, name := range names {
			file += fmt.Sprintf("      %s: {l3Allocation: %q}\n", name, parts.Draw(t, name))
		}
	}
	return file
}

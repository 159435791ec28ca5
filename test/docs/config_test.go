package docs_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"sigs.k8s.io/yaml"

	"github.com/cachepartd/cachepartd/internal/config"
)

func load(t *testing.T, text string) (config.Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	check(t, os.WriteFile(path, []byte(text), 0o644))
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	config.AddFlags(flags)
	check(t, flags.Set("config", path))
	return config.Load(flags, nil)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// checkYAML takes the daemon's settings, or the chart's values that hold them.
func checkYAML(t *testing.T, b block) error {
	t.Helper()
	text := b.text
	if b.file() == "values.yaml" {
		var values struct{ Config map[string]any }
		check(t, yaml.UnmarshalStrict([]byte(text), &values))
		settings, err := yaml.Marshal(values.Config)
		check(t, err)
		text = string(settings)
	}
	_, err := load(t, text)
	return err
}

func TestConfigurationsAreAccepted(t *testing.T) {
	checked := 0
	for _, p := range pages(t) {
		for _, b := range p.blocks {
			if b.language != "yaml" || b.file() == "rdt.yaml" { // An example imports that one.
				continue
			}
			checked++
			if err := checkYAML(t, b); err != nil {
				t.Errorf("%s#%s: %v", p.path, b.section, err)
			}
		}
	}
	if checked == 0 {
		t.Error("no page has a configuration")
	}
}

// A setting in a sentence, such as `max_loss: 0`, must be good for the whole host or in a rule.
func TestSettingsInTheProseAreAccepted(t *testing.T) {
	setting := regexp.MustCompile("`([a-z_]+: [^`]+)`")
	outputs := []string{"optimal: false"}
	for _, p := range pages(t) {
		for _, found := range setting.FindAllStringSubmatch(p.prose, -1) {
			if slices.Contains(outputs, found[1]) {
				continue
			}
			_, hostErr := load(t, found[1])
			_, ruleErr := load(t, "rules:\n- command: any\n  "+found[1])
			if hostErr != nil && ruleErr != nil {
				t.Errorf("%s: %v", p.path, hostErr)
			}
		}
	}
}

func TestTheShippedFilesExampleRulesAreAccepted(t *testing.T) {
	text, err := os.ReadFile(root + "/configs/config.yaml")
	check(t, err)
	_, commented, _ := strings.Cut(string(text), "\nrules:")
	settings, err := load(t, "rules:"+strings.ReplaceAll(commented, "\n#", "\n"))
	if err != nil || len(settings.Rules) == 0 {
		t.Errorf("got %d rules: %v", len(settings.Rules), err)
	}
}

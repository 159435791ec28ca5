package chart

import (
	"encoding/json"
	"maps"
	"path"
	"reflect"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/cachepartd/cachepartd/internal/config"
)

type schema struct {
	Ref                     string `json:"$ref"`
	Properties, Definitions map[string]schema
	Enum                    []any
	Minimum, Maximum        *float64
}

func readSchema(t *testing.T) (s schema) {
	t.Helper()
	check(t, json.Unmarshal(read(t, chart+"/values.schema.json"), &s))
	return s
}

// withheld lists the keys that the chart sets, and those that would break a pod.
func withheld() []string {
	return []string{"enforce", "watch_config", "nri_socket", "metrics_address", "dry_run", "simulate", "duration", "socket"}
}

func TestSchemaHasTheDaemonsKeys(t *testing.T) {
	s := readSchema(t)
	for kind, keys := range map[reflect.Type][]string{
		reflect.TypeFor[config.Config](): slices.AppendSeq(withheld(), maps.Keys(s.Properties["config"].Properties)),
		reflect.TypeFor[config.Rule]():   slices.Collect(maps.Keys(s.Definitions["rule"].Properties)),
	} {
		var want []string
		for field := range kind.Fields() {
			if field.IsExported() {
				want = append(want, field.Tag.Get("mapstructure"))
			}
		}
		slices.Sort(keys)
		if slices.Sort(want); !slices.Equal(keys, want) {
			t.Errorf("values.schema.json has %v, and %v has %v", keys, kind, want)
		}
	}
}

func TestSchemaTakesTheDaemonsDefaults(t *testing.T) {
	var defaults map[string]any
	check(t, yaml.Unmarshal(read(t, root+"/configs/config.yaml"), &defaults))
	for _, key := range withheld() {
		delete(defaults, key)
	}
	got, want := render(t, "--values="+save(t, map[string]any{"config": defaults})).settings(t), render(t).settings(t)
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the daemon reads %+v, want %+v", got, want)
	}
}

func TestSchemaHasTheDaemonsBoundsAndChoices(t *testing.T) {
	s := readSchema(t)
	for key, property := range s.Properties["config"].Properties {
		if property.Ref != "" {
			property = s.Definitions[path.Base(property.Ref)]
		}
		accepted := map[any]bool{}
		for _, choice := range property.Enum {
			accepted[choice] = true
		}
		if low, high := property.Minimum, property.Maximum; high != nil {
			accepted = map[any]bool{*low - 1: false, *low: true, *high: true, *high + 1: false}
		}
		for value, want := range accepted {
			if _, err := run("cachepartd", "check-config", save(t, map[string]any{key: value})); (err == nil) != want {
				t.Errorf("the schema and the daemon differ over %s: %v (%v)", key, value, err)
			}
		}
	}
}

func TestBadValuesAreRefusedByName(t *testing.T) {
	for value, want := range map[string]string{
		"enforced=true":                          "'enforced'",
		"enforce=yes":                            "/enforce",
		"config.enforce=true":                    "'enforce'",
		"config.dry_run=true":                    "'dry_run'",
		"config.maxloss=5%":                      "'maxloss'",
		"config.max_loss=5":                      "/config/max_loss",
		"config.max_loss=150%":                   "/config/max_loss",
		"config.objective=speed":                 "/config/objective",
		"config.masks=true":                      "/config/masks",
		"config.interval=5":                      "/config/interval",
		"config.burstable_weight=heavy":          "/config/burstable_weight",
		"config.history_dir=/tmp/history":        "/config/history_dir",
		"config.socket_group=adm":                "/config/socket_group",
		"config.rules[0].namespaces=db":          "'namespaces'",
		"config.rules[0].user=postgres":          "/config/rules/0/user",
		"config.cross_node=true":                 "set security.seccompProfile.type",
		"image.repository=localhost/daemon:1.0":  "/image/repository",
		"image.digest=0123":                      "/image/digest",
		"nri.socket=nri.sock":                    "/nri/socket",
		"metrics.port=70000":                     "/metrics/port",
		"maxUnavailable=0":                       "/maxUnavailable",
		"podMonitor.interval=30":                 "/podMonitor/interval",
		"prometheusRule.contentionPercent=0.2":   "/prometheusRule/contentionPercent",
		"security.seccompProfile.type=Localhost": "localhostProfile",
		"resources.limits.memory=256MB":          "/resources/limits/memory",
		"nodeSelector.rdt=true":                  "/nodeSelector/rdt",
	} {
		t.Run(value, func(t *testing.T) {
			t.Parallel()
			_, err := template("--set=" + value)
			if err == nil {
				t.Fatal("the chart takes it")
			}
			if _, complaint, _ := strings.Cut(err.Error(), "\n"); !strings.Contains(complaint, want) {
				t.Errorf("got %q, want %q in it", complaint, want)
			}
		})
	}
}

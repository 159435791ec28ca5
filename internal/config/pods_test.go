package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
)

func inPod(qos string, annotations ...string) host.Thread {
	c := &host.Container{
		Namespace: "shop", Pod: "web-0", Name: "app", QoS: qos,
		Labels: map[string]string{"app.kubernetes.io/Name": "Web", "tier": "front", "canary": "true"}, Annotations: map[string]string{},
	}
	for _, annotation := range annotations {
		key, value, _ := strings.Cut(annotation, "=")
		c.Annotations[host.AnnotationPrefix+key] = value
	}
	return host.Thread{Container: c}
}

func TestRulesMatchPods(t *testing.T) {
	for patterns, want := range map[string]bool{
		"namespace: shop": true, "namespace: [a, 'sh*']": true, "namespace: sho": false, "pod: 'web-?'": true, "container: proxy": false,
		"qos: Burstable": true, "qos: [guaranteed, besteffort]": false, "namespace: shop, qos: guaranteed": false,
		"labels: {app.kubernetes.io/Name: Web, canary: true}": true, "labels: {tier: front, canary: false}": false,
		"labels: 'tier=fr*, canary'": true, "labels: [tier==front, '!batch']": true, "labels: tier!=front": false, "labels: zone!=a": true, "labels: '!tier'": false,
	} {
		c, err := load(t, "rules: [{weight: 7, "+patterns+"}]", nil)
		if got := c.PolicyFor(inPod(host.Burstable)).Weight == 7; err != nil || got != want {
			t.Errorf("%s: matches is %v, %v", patterns, got, err)
		}
		if c.PolicyFor(host.Thread{Name: "shop"}).Rule != 0 {
			t.Errorf("%s matches a thread outside any pod", patterns)
		}
	}
}

func TestBadKeysForPodsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"rules: [{qos: gold}]": "besteffort", "rules: [{labels: 'tier in (a)'}]": "app=web", "rules: [{labels: '=x'}]": "app=web",
		"rules: [{labels: {tier: [a, b]}}]": "labels", "rules: [{pod: '['}]": "pod", "rules: [{pod: a, annotation_max_ways: -1}]": "annotation_max_ways",
		"annotation_min_loss: 200%": "annotation_min_loss", "besteffort_weight: 0": "besteffort_weight",
	} {
		if _, err := load(t, text, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gives %v", text, err)
		}
	}
}

func TestAnnotationsGoAsFarAsTheOperatorAllows(t *testing.T) {
	for _, c := range []struct{ settings, qos, annotation, want, fault string }{
		{"", host.Guaranteed, "", "2 0 0.1 false", ""},
		{"", host.BestEffort, "", "0.5 0 0.1 false", ""},
		{"", "", "", "1 0 0.1 false", ""},
		{"", host.BestEffort, "weight= 3\n", "3 0 0.1 false", ""},
		{"", host.Burstable, "weight=1e9", "4 0 0.1 false", "annotation_max_weight holds it to 4"},
		{"guaranteed_weight: 6", host.Guaranteed, "weight=9", "6 0 0.1 false", "holds it to 6"},
		{"rules: [{namespace: shop, annotation_max_weight: 8}]", "", "weight=8", "8 0 0.1 false", ""},
		{"rules: [{namespace: shop, weight: 1.5}]", "", "weight=3", "1.5 0 0.1 false", "rule 1 sets that"},
		{"", "", "weight=NaN", "1 0 0.1 false", "is ignored"},
		{"", "", "weight=0", "1 0 0.1 false", "is ignored"},
		{"", "", "weight=", "1 0 0.1 false", "is ignored"},
		{"", "", "weight=\x1b[2J", "1 0 0.1 false", "is ignored"},
		{"", "", "weight=" + strings.Repeat("1", 1<<18), "1 0 0.1 false", "longer than"},
		{"", "", "wieght=2", "1 0 0.1 false", "did you mean cachepartd/weight"},
		{"", "", "min-ways=2", "1 2 0.1 false", ""},
		{"", "", "min-ways=11", "1 2 0.1 false", "annotation_max_ways"},
		{"", "", "min-ways=1.5", "1 0 0.1 false", "is ignored"},
		{"", "", "min-ways=-1", "1 0 0.1 false", "is ignored"},
		{"", "", "max-loss=30%", "1 0 0.3 false", ""},
		{"", "", "max-loss=0", "1 0 0.05 false", "annotation_min_loss"},
		{"max_loss: 2%", "", "max-loss=0", "1 0 0.02 false", "annotation_min_loss"},
		{"", "", "max-loss=30", "1 0 0.1 false", "is ignored"},
		{"", "", "ignore=true", "1 0 0.1 false", "annotation_ignore is false"},
		{"", "", "ignore=false", "1 0 0.1 false", ""},
		{"annotation_ignore: true", "", "ignore=True", "1 0 0.1 true", ""},
		{"annotation_ignore: true", "", "ignore=maybe", "1 0 0.1 false", "is ignored"},
	} {
		settings, err := load(t, c.settings, nil)
		if err != nil {
			t.Fatal(err)
		}
		thread := inPod(c.qos)
		if c.annotation != "" {
			thread = inPod(c.qos, c.annotation)
		}
		p := settings.PolicyFor(thread)
		got, faults := fmt.Sprint(p.Weight, p.AskedWays, p.MaxLoss, p.OptedOut), strings.Join(p.Faults(), "\n")
		if got != c.want || !strings.Contains(faults, c.fault) || (faults == "") != (c.fault == "") || strings.Contains(faults, "\x1b") {
			t.Errorf("%.40q under %q gives %s, %q", c.annotation, c.settings, got, faults)
		}
	}
}

func TestAPodCannotFloodTheStatusWithFaults(t *testing.T) {
	var many []string
	for i := range 1000 {
		many = append(many, fmt.Sprint(i, "\n", strings.Repeat("x", 200), "=1"))
	}
	if faults := Default().PolicyFor(inPod("", many...)).Faults(); len(faults) != maxFaults || len(faults[0]) > 200 {
		t.Errorf("%d faults, such as %q", len(faults), faults[0])
	}
}

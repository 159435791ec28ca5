// Package chart tests what is under deploy: Helm renders it, Kubernetes' types decode it, the daemon reads its
// configuration, and Prometheus' engine runs its queries on the daemon's metrics.
package chart

import (
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	monitoringv1 "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/json"
	"sigs.k8s.io/yaml"
)

const (
	root       = "../.."
	chart      = root + "/deploy/helm/cachepartd"
	monitoring = "--set=podMonitor.enabled=true,prometheusRule.enabled=true,dashboard.enabled=true"
	everything = "--values=testdata/everything.yaml"
)

func TestMain(m *testing.M) {
	if err := withPrograms(m); err != nil {
		log.Fatal(err)
	}
}

// withPrograms runs the tests with the pinned Helm and a fresh daemon first in the PATH.
func withPrograms(m *testing.M) error {
	bin, err := os.MkdirTemp("", "cachepartd-chart-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(bin)
	tool, build := exec.Command(root+"/scripts/tool", "helm"), exec.Command("go", "-C", root, "build", "-o", bin, "./cmd/cachepartd")
	tool.Stderr, build.Stderr = os.Stderr, os.Stderr
	helm, err := tool.Output()
	if err = errors.Join(err, build.Run()); err != nil {
		return fmt.Errorf("build Helm and the daemon: %w", err)
	}
	// Helm must not find the user's cluster or plugins.
	err = errors.Join(os.Setenv("PATH", bin+":"+filepath.Dir(string(helm))+":"+os.Getenv("PATH")),
		os.Setenv("KUBECONFIG", filepath.Join(bin, "none")), os.Setenv("HELM_PLUGINS", filepath.Join(bin, "none")))
	if err == nil {
		m.Run()
	}
	return err
}

// run returns the standard output, or an error with all of the output.
func run(program string, args ...string) (string, error) {
	var complaints strings.Builder
	command := exec.Command(program, args...)
	command.Stderr = &complaints
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s%s", command, err, output, &complaints)
	}
	return string(output), nil
}

func template(args ...string) (string, error) {
	return run("helm", append([]string{"template", "cachepartd", chart, "--namespace=cache"}, args...)...)
}

// release is what the chart renders. An object that is left out has no name.
type release struct {
	daemonSet         appsv1.DaemonSet
	config, dashboard corev1.ConfigMap
	podMonitor        monitoringv1.PodMonitor
	rules             monitoringv1.PrometheusRule
}

// render fails for an object of another kind, and for any field that the API server would not know.
func render(t *testing.T, args ...string) (r release) {
	t.Helper()
	output, err := template(args...)
	check(t, err)
	objects := map[string]any{
		"apps/v1 DaemonSet cachepartd":                       &r.daemonSet,
		"v1 ConfigMap cachepartd":                            &r.config,
		"v1 ConfigMap cachepartd-dashboard":                  &r.dashboard,
		"monitoring.coreos.com/v1 PodMonitor cachepartd":     &r.podMonitor,
		"monitoring.coreos.com/v1 PrometheusRule cachepartd": &r.rules,
	}
	for document := range strings.SplitSeq(output, "\n---\n") {
		var head metav1.PartialObjectMetadata
		check(t, yaml.Unmarshal([]byte(document), &head))
		key := head.APIVersion + " " + head.Kind + " " + head.Name
		if objects[key] == nil || head.Namespace != "cache" {
			t.Fatalf("the chart renders %s in the namespace %q", key, head.Namespace)
		}
		text, err := yaml.YAMLToJSONStrict([]byte(document))
		check(t, err)
		faults, err := json.UnmarshalStrict(text, objects[key])
		check(t, errors.Join(append(faults, err)...))
		delete(objects, key)
	}
	return r
}

func (r release) pod() corev1.PodSpec { return r.daemonSet.Spec.Template.Spec }

func (r release) container() corev1.Container { return r.pod().Containers[0] }

// save writes a temporary file, and returns its path.
func save(t *testing.T, content any) string {
	t.Helper()
	text, isText := content.(string)
	if !isText {
		encoded, err := yaml.Marshal(content)
		check(t, err)
		text = string(encoded)
	}
	path := filepath.Join(t.TempDir(), "file.yaml")
	check(t, os.WriteFile(path, []byte(text), 0o644))
	return path
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	check(t, err)
	return content
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

package chart

import (
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/labels"

	"github.com/cachepartd/cachepartd/internal/controller/pausestore"
	"github.com/cachepartd/cachepartd/internal/enforce/journal"
)

func TestHelmFindsNoFault(t *testing.T) {
	for _, values := range []string{monitoring, everything} {
		_, err := run("helm", "lint", "--strict", chart, values)
		check(t, err)
	}
}

func TestDefaultsNeedNoOperator(t *testing.T) {
	if r := render(t); r.podMonitor.Name+r.rules.Name+r.dashboard.Name != "" || r.daemonSet.Name == "" || r.config.Name == "" {
		t.Errorf("want a DaemonSet and its ConfigMap alone, got %+v", r)
	}
}

func TestPodHasNoCapabilityThatTheServiceLacks(t *testing.T) {
	var service []string
	for _, line := range regexp.MustCompile(`(?m)^CapabilityBoundingSet=(.*)`).FindAllSubmatch(read(t, root+"/systemd/cachepartd.service"), -1) {
		service = append(service, strings.Fields(strings.ReplaceAll(string(line[1]), "CAP_", ""))...)
	}
	for values, unneeded := range map[string]string{monitoring: "CHOWN", everything: "SYS_ADMIN"} {
		r := render(t, values)
		s, pod := r.container().SecurityContext, r.pod()
		if *s.Privileged || *s.AllowPrivilegeEscalation || !*s.ReadOnlyRootFilesystem || !slices.Equal(s.Capabilities.Drop, []corev1.Capability{"ALL"}) {
			t.Errorf("%s: the container is not confined: %v", values, s)
		}
		for _, added := range s.Capabilities.Add {
			if !slices.Contains(service, string(added)) || string(added) == unneeded {
				t.Errorf("%s: the container has %s", values, added)
			}
		}
		if !pod.HostPID || pod.HostNetwork || pod.HostIPC || *pod.AutomountServiceAccountToken || *pod.EnableServiceLinks {
			t.Errorf("%s: want the node's PID namespace, and no other namespace, token or Service variables: %v", values, &pod)
		}
	}
}

func TestNodeNeverHasTwoDaemons(t *testing.T) {
	r := render(t)
	if surge := r.daemonSet.Spec.UpdateStrategy.RollingUpdate.MaxSurge; surge.String() != "0" {
		t.Errorf("maxSurge is %v", surge)
	}
	if mount, volume := r.mountAt(t, journal.Dir); volume.HostPath.Path != journal.Dir || mount.ReadOnly {
		t.Errorf("the lock and the journal are not the service's: %v, %v", &mount, &volume)
	}
}

func TestAPauseOutlastsThePod(t *testing.T) {
	dir := filepath.Dir(pausestore.Path)
	mount, volume := render(t).mountAt(t, dir)
	if volume.HostPath.Path != dir || mount.ReadOnly {
		t.Errorf("the pause is not kept on the node: %v, %v", &mount, &volume)
	}
}

func TestPodStartsWithoutResctrlOrNRI(t *testing.T) {
	r := render(t)
	for _, volume := range r.pod().Volumes {
		if h := volume.HostPath; h != nil && (strings.Contains(h.Path, "resctrl") || !strings.HasPrefix(h.Path, "/sys/") && *h.Type != corev1.HostPathDirectoryOrCreate) {
			t.Errorf("a node may lack %s", h.Path)
		}
	}
	if mount, _ := r.mountAt(t, "/host/sys/fs"); *mount.MountPropagation != corev1.MountPropagationHostToContainer {
		t.Errorf("a later mount of resctrl would not reach the pod: %v", &mount)
	}
}

func TestImageIsTheOneThatMakeBuilds(t *testing.T) {
	recipe, err := run("make", "-C", root, "--dry-run", "image")
	check(t, err)
	if image := render(t).container().Image; !strings.Contains(recipe, "-name '"+image+"'") {
		t.Errorf("the chart wants %s, and make would run: %s", image, recipe)
	}
}

func TestValuesReachTheObjects(t *testing.T) {
	r := render(t, everything)
	pod, meta := r.pod(), r.daemonSet.Spec.Template.ObjectMeta
	for value, arrived := range map[string]bool{
		"image":             strings.HasPrefix(r.container().Image, "localhost:5000/infra/cachepartd@sha256:0123"),
		"imagePullSecrets":  len(pod.ImagePullSecrets) == 1,
		"priorityClassName": pod.PriorityClassName == "system-node-critical",
		"nodeSelector":      maps.Equal(pod.NodeSelector, map[string]string{"kubernetes.io/os": "linux", "rdt": "true"}),
		"tolerations":       len(pod.Tolerations) == 1,
		"affinity":          pod.Affinity != nil,
		"maxUnavailable":    r.daemonSet.Spec.UpdateStrategy.RollingUpdate.MaxUnavailable.IntVal == 3,
		"seccompProfile":    r.container().SecurityContext.SeccompProfile.Type == corev1.SeccompProfileTypeLocalhost,
		"resources":         len(r.container().Resources.Requests) == 2,
		"podLabels":         meta.Labels["team"] == "platform",
		"podAnnotations":    meta.Annotations["note"] == "a: b",
		"podMonitor":        r.podMonitor.Labels["release"] == "monitoring" && r.podMonitor.Spec.PodMetricsEndpoints[0].Interval == "1m",
		"prometheusRule":    r.rules.Labels["release"] == "monitoring",
		"dashboard":         r.dashboard.Labels["team"] == "platform" && r.dashboard.Labels["grafana_dashboard"] == "1",
	} {
		if !arrived {
			t.Errorf("%s has no effect", value)
		}
	}
	for _, selector := range []labels.Set{r.daemonSet.Spec.Selector.MatchLabels, r.podMonitor.Spec.Selector.MatchLabels} {
		if len(selector) == 0 || !selector.AsSelector().Matches(labels.Set(meta.Labels)) {
			t.Errorf("%q does not select the pod, which has %v", selector, meta.Labels)
		}
	}
}

func (r release) mountAt(t *testing.T, path string) (corev1.VolumeMount, corev1.Volume) {
	t.Helper()
	for _, mount := range r.container().VolumeMounts {
		for _, volume := range r.pod().Volumes {
			if mount.MountPath == path && volume.Name == mount.Name {
				return mount, volume
			}
		}
	}
	t.Fatalf("nothing is mounted at %s", path)
	return corev1.VolumeMount{}, corev1.Volume{}
}

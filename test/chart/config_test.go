package chart

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os/exec"
	"path"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/intstr"
	"sigs.k8s.io/yaml"

	"github.com/cachepartd/cachepartd/internal/config"
)

// settings follows the container's arguments to its file, has the daemon check that, and returns what it reads.
func (r release) settings(t *testing.T) config.Config {
	t.Helper()
	flags := pflag.NewFlagSet("cachepartd", pflag.ContinueOnError)
	config.AddFlags(flags)
	check(t, flags.Parse(r.container().Args))
	folder, file := path.Split(flags.Lookup("config").Value.String())
	mount, volume := r.mountAt(t, path.Clean(folder))
	if volume.ConfigMap.Name != r.config.Name || mount.SubPath != "" || r.config.Data[file] == "" {
		t.Fatalf("the kubelet would not keep %s%s up to date", folder, file)
	}
	saved := save(t, r.config.Data[file])
	_, err := run("cachepartd", "check-config", saved)
	check(t, err)
	check(t, flags.Set("config", saved))
	settings, err := config.Load(flags, nil)
	check(t, err)
	return settings
}

func TestOneValueEnforcesAndRestartsNoPod(t *testing.T) {
	before, after := render(t), render(t, "--set=enforce=true,config.max_loss=5%,config.busy_share=0.5,config.rules[0].namespace=db,config.rules[0].weight=2")
	if s := before.settings(t); s.Enforce || !s.WatchConfig {
		t.Errorf("by default the daemon does not observe and watch its file: %+v", s)
	}
	if s := after.settings(t); !s.Enforce || s.MaxLoss != 0.05 || s.BusyShare != 0.5 || len(s.Rules) != 1 {
		t.Errorf("the values do not reach the daemon: %+v", s)
	}
	if !reflect.DeepEqual(before.daemonSet, after.daemonSet) {
		t.Error("the DaemonSet changes, so its pods restart")
	}
}

func TestMasksReachTheDaemonAndRestartNoPod(t *testing.T) {
	before := render(t)
	for values, want := range map[string]string{
		"config: {}":                config.MasksRequired,
		"config: null":              config.MasksRequired,
		"config: {masks: required}": config.MasksRequired,
		"config: {masks: optional}": config.MasksOptional,
		"config: {masks: 'off'}":    config.MasksOff,
		"config: {masks: off}":      config.MasksOff,
	} {
		after := render(t, "--values="+save(t, values))
		if got := after.settings(t).Masks; got != want {
			t.Errorf("%s: the daemon reads %q", values, got)
		}
		if !reflect.DeepEqual(before.daemonSet, after.daemonSet) {
			t.Errorf("%s: the DaemonSet changes, so its pods restart", values)
		}
	}
}

func TestNotesAskForResctrlOnlyWhereMasksAreRequired(t *testing.T) {
	for values, want := range map[string]string{
		"enforce=false":                      "Once resctrl is mounted",
		"config.masks=optional":              "\nLet it enforce",
		"enforce=true":                       "With config.masks=optional",
		"enforce=true,config.masks=optional": "Without resctrl it places",
		"enforce=true,config.masks=off":      "cachepartd places",
	} {
		output, err := run("helm", "install", "cachepartd", chart, "--dry-run=client", "--set="+values)
		check(t, err)
		if _, notes, _ := strings.Cut(output, "\nNOTES:"); !strings.Contains(notes, want) {
			t.Errorf("%s: want %q in:%s", values, want, notes)
		}
	}
}

func TestSettingsThatDoNotReloadRestartThePods(t *testing.T) {
	before, accepted := render(t).daemonSet.Spec.Template, readSchema(t).Properties["config"].Properties
	changes := map[string]string{
		"counters": "threads", "curves_file": "", "history_dir": "", "history_days": "7", "history_megabytes": "7", "socket_group": "7",
	}
	for field := range reflect.TypeFor[config.Config]().Fields() {
		key := field.Tag.Get("mapstructure")
		if _, settable := accepted[key]; settable && field.Tag.Get("reload") == "no" {
			if reflect.DeepEqual(before, render(t, "--set=config."+key+"="+changes[key]).daemonSet.Spec.Template) {
				t.Errorf("a change of %s restarts no pod", key)
			}
		}
	}
}

func TestRulesReachTheDaemonAsTheyAreWritten(t *testing.T) {
	var values struct{ Config struct{ Rules []any } }
	check(t, yaml.Unmarshal(read(t, "testdata/everything.yaml"), &values))
	r := render(t, everything)
	rendered := r.settings(t)
	r.config.Data["config.yaml"] = string(read(t, save(t, map[string]any{"rules": values.Config.Rules})))
	if direct := r.settings(t); len(direct.Rules) != 2 || !reflect.DeepEqual(rendered.Rules, direct.Rules) || rendered.SocketGroup != "1000000" {
		t.Errorf("the daemon reads %+v, want the rules %+v", rendered, direct.Rules)
	}
}

func TestDaemonFindsTheNodesNRISocket(t *testing.T) {
	for values, want := range map[string]string{monitoring: "/var/run/nri/nri.sock", everything: "/run/k3s/nri/other.sock"} {
		r := render(t, values)
		socket := r.settings(t).NRISocket
		if _, volume := r.mountAt(t, path.Dir(socket)); path.Join(volume.HostPath.Path, path.Base(socket)) != want {
			t.Errorf("the daemon opens %s, in the node's %s; want %s", socket, volume.HostPath.Path, want)
		}
	}
	if r := render(t, "--set=nri.enabled=false"); r.settings(t).NRISocket != "" || strings.Contains(fmt.Sprint(r.pod().Volumes), "nri") {
		t.Error("nri.enabled=false leaves the socket in the pod")
	}
}

func TestProbesAndScrapesReachTheDaemon(t *testing.T) {
	r := render(t, monitoring, "--set=metrics.port=9000")
	c, endpoint := r.container(), r.podMonitor.Spec.PodMetricsEndpoints[0]
	port := c.Ports[0]
	if address := r.settings(t).MetricsAddress; address != ":9000" || port.ContainerPort != 9000 {
		t.Errorf("the daemon listens on %q, and the container's port is %d", address, port.ContainerPort)
	}
	requests := []*corev1.HTTPGetAction{
		c.StartupProbe.HTTPGet, c.LivenessProbe.HTTPGet, c.ReadinessProbe.HTTPGet, {Path: endpoint.Path, Port: intstr.FromString(*endpoint.Port)},
	}
	daemon := simulate(t, r)
	for _, request := range requests {
		response, err := daemon.Get("http://cachepartd" + request.Path)
		check(t, err)
		response.Body.Close()
		if response.StatusCode != http.StatusOK || request.Port.String() != port.Name {
			t.Errorf("%s at the port %s gives %s", request.Path, &request.Port, response.Status)
		}
	}
}

// simulate runs the daemon with the release's configuration. The control socket stands in for the pod's port,
// whose routes it has too.
func simulate(t *testing.T, r release) *http.Client {
	t.Helper()
	socket := path.Join(t.TempDir(), "s")
	daemon := exec.CommandContext(t.Context(), "cachepartd", "--simulate", "--config="+save(t, r.config.Data["config.yaml"]),
		"--metrics-address=", "--history-dir=", "--socket="+socket)
	daemon.Stderr = t.Output()
	check(t, daemon.Start())
	running, ended := context.WithCancelCause(context.Background())
	go func() { ended(daemon.Wait()) }()
	t.Cleanup(func() { <-running.Done() })
	return &http.Client{Transport: &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
		for ; running.Err() == nil; time.Sleep(10 * time.Millisecond) {
			if connection, err := net.Dial("unix", socket); err == nil {
				return connection, nil
			}
		}
		return nil, context.Cause(running)
	}}, Timeout: time.Minute}
}

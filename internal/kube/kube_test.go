package kube

import (
	"context"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/containerd/nri/pkg/adaptation"
	"github.com/containerd/nri/pkg/api"

	"github.com/cachepartd/cachepartd/internal/host"
)

func TestTheQoSClassFollowsFromThePodsCgroup(t *testing.T) {
	for parent, want := range map[string]string{
		"/kubepods/pod12": host.Guaranteed, "/kubepods/burstable/pod12": host.Burstable, "kubepods-pod12.slice": host.Guaranteed,
		"/kubepods.slice/kubepods-besteffort.slice/kubepods-besteffort-pod12.slice": host.BestEffort,
		"kubelet-kubepods-burstable-pod12.slice":                                    host.Burstable, "/burstable": "", "": "",
	} {
		if got := qosOf(parent); got != want {
			t.Errorf("%q gives %q", parent, got)
		}
	}
}

func TestDaemonSetAndStaticPodsAreBound(t *testing.T) {
	const source = "kubernetes.io/config.source"
	for pod, want := range map[*api.PodSandbox]bool{
		{}: false, {Annotations: map[string]string{source: "api"}}: false, {Annotations: map[string]string{source: "file"}}: true,
		{Labels: map[string]string{"pod-template-generation": "1"}}: true,
	} {
		if isBound(pod) != want {
			t.Errorf("%v: want %v", pod, want)
		}
	}
}

func TestTheRDTClassIsTheOneThatTheRuntimeWouldGive(t *testing.T) {
	const prefix = "rdt.resources.beta.kubernetes.io/"
	type annotations = map[string]string
	for want, c := range map[string]struct{ pod, container annotations }{
		"":       {pod: annotations{prefix + "container.proxy": "gold"}},
		"bronze": {pod: annotations{prefix + "pod": "bronze"}},
		"silver": {pod: annotations{prefix + "pod": "bronze", prefix + "container.app": "silver"}},
		"gold":   {annotations{prefix + "container.app": "silver"}, annotations{"io.kubernetes.cri.rdt-class": "gold"}},
	} {
		if got := describe(&api.PodSandbox{Annotations: c.pod}, &api.Container{Name: "app", Annotations: c.container}).RDTClass; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

// startRuntime serves NRI with the library that containerd and CRI-O use.
func startRuntime(t *testing.T, socket string, pod *api.PodSandbox, containers ...*api.Container) *adaptation.Adaptation {
	t.Helper()
	runtime, err := adaptation.New("test", "0",
		func(ctx context.Context, synchronize adaptation.SyncCB) error {
			_, err := synchronize(ctx, []*api.PodSandbox{pod}, containers)
			return err
		},
		func(context.Context, []*api.ContainerUpdate) ([]*api.ContainerUpdate, error) { return nil, nil },
		adaptation.WithSocketPath(socket), adaptation.WithPluginPath(t.TempDir()), adaptation.WithPluginConfigPath(t.TempDir()))
	if err == nil {
		err = runtime.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(runtime.Stop)
	return runtime
}

func TestFollowsARuntimeThatComesLateAndNeverHoldsItUp(t *testing.T) {
	socket, states := filepath.Join(t.TempDir(), "s"), make(chan State)
	go Follow(t.Context(), socket, slog.New(slog.DiscardHandler), func(s State) {
		select {
		case states <- s:
		case <-t.Context().Done():
		}
	})
	await := func(what string, holds func(State) bool) State {
		t.Helper()
		for patience := time.After(time.Minute); ; {
			select {
			case s := <-states:
				if holds(s) {
					return s
				}
			case <-patience:
				t.Fatal("still waiting for " + what)
			}
		}
	}
	await("a fault", func(s State) bool { return s.Fault != "" })

	pod := &api.PodSandbox{Id: "p", Namespace: "shop", Name: "web-0", Annotations: map[string]string{"cachepartd/weight": "2", "secret": "x"}}
	container := func(id string, state api.ContainerState) *api.Container {
		return &api.Container{Id: id, PodSandboxId: "p", Name: id, State: state, Pid: 7}
	}
	app, proxy := container("app", api.ContainerState_CONTAINER_RUNNING), container("proxy", api.ContainerState_CONTAINER_RUNNING)
	runtime := startRuntime(t, socket, pod, app, container("init", api.ContainerState_CONTAINER_STOPPED))
	s := await("the connection", func(s State) bool { return s.Fault == "" })
	if c := s.Containers["app"]; len(s.Containers) != 1 || c.FullName() != "shop/web-0/app" || c.PID != 7 || len(c.Annotations) != 1 {
		t.Errorf("got %v, %+v", s.Containers, c)
	}

	// Nobody takes the states meanwhile, so the runtime would drop a plugin that waited for that.
	defer runtime.BlockPluginSync().Unblock()
	for range 3 {
		if err := runtime.PostStartContainer(t.Context(), &api.PostStartContainerRequest{Pod: pod, Container: proxy}); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := runtime.StopContainer(t.Context(), &api.StopContainerRequest{Pod: pod, Container: app}); err != nil {
		t.Fatal(err)
	}
	await("the start and the stop", func(s State) bool {
		if s.Fault != "" {
			t.Fatal(s.Fault)
		}
		return len(s.Containers) == 1 && s.Containers["proxy"] != nil
	})
}

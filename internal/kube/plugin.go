package kube

import (
	"context"
	"maps"
	"sync"

	"github.com/containerd/nri/pkg/api"

	"github.com/cachepartd/cachepartd/internal/host"
)

// plugin answers the runtime, which waits for each answer. So its handlers only note what they hear and
// never fail, and it subscribes to no event that comes before a container runs.
type plugin struct {
	mu      sync.Mutex
	state   State
	changed chan struct{} // holds one signal, so that changes coalesce
}

func (p *plugin) change(edit func(*State)) {
	p.mu.Lock()
	edit(&p.state)
	p.mu.Unlock()
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

func (p *plugin) current() State {
	p.mu.Lock()
	defer p.mu.Unlock()
	return State{Containers: maps.Clone(p.state.Containers), Fault: p.state.Fault}
}

// session is the plugin on one connection.
type session struct {
	*plugin
	synchronized func()
}

// Synchronize implements stub.SynchronizeInterface.
func (s session) Synchronize(_ context.Context, pods []*api.PodSandbox, containers []*api.Container) ([]*api.ContainerUpdate, error) {
	podOf, all := map[string]*api.PodSandbox{}, host.Containers{}
	for _, pod := range pods {
		podOf[pod.GetId()] = pod
	}
	for _, c := range containers {
		if pod := podOf[c.GetPodSandboxId()]; pod != nil && c.GetState() != api.ContainerState_CONTAINER_STOPPED {
			all[c.GetId()] = describe(pod, c)
		}
	}
	s.change(func(state *State) { *state = State{Containers: all} })
	s.synchronized()
	return nil, nil
}

// PostStartContainer implements stub.PostStartContainerInterface.
func (s session) PostStartContainer(_ context.Context, pod *api.PodSandbox, c *api.Container) error {
	s.change(func(state *State) { state.Containers[c.GetId()] = describe(pod, c) })
	return nil
}

// StopContainer implements stub.StopContainerInterface.
func (s session) StopContainer(ctx context.Context, pod *api.PodSandbox, c *api.Container) ([]*api.ContainerUpdate, error) {
	return nil, s.RemoveContainer(ctx, pod, c)
}

// RemoveContainer implements stub.RemoveContainerInterface. Not every runtime reports a container that ends by itself as stopped.
func (s session) RemoveContainer(_ context.Context, _ *api.PodSandbox, c *api.Container) error {
	s.change(func(state *State) { delete(state.Containers, c.GetId()) })
	return nil
}

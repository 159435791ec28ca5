// Package kube learns a node's containers from its runtime, through the Node Resource Interface (NRI).
// That takes no credentials for Kubernetes' API.
package kube

import (
	"strings"

	"github.com/containerd/nri/pkg/api"
	"github.com/intel/goresctrl/pkg/kubernetes"

	"github.com/cachepartd/cachepartd/internal/host"
)

func describe(pod *api.PodSandbox, container *api.Container) *host.Container {
	c := &host.Container{
		ID: container.GetId(), PID: int(container.GetPid()), Namespace: pod.GetNamespace(), Pod: pod.GetName(), Name: container.GetName(),
		QoS: qosOf(pod.GetLinux().GetCgroupParent()), Labels: pod.GetLabels(), Annotations: map[string]string{}, Bound: isBound(pod),
		RDTClass: rdtClass(pod, container),
	}
	for key, value := range pod.GetAnnotations() {
		if strings.HasPrefix(key, host.AnnotationPrefix) {
			c.Annotations[key] = value
		}
	}
	return c
}

// rdtClass is the one that containerd or CRI-O would give the container. goresctrl has these keys in its package rdt, which
// the daemon does not otherwise need.
func rdtClass(pod *api.PodSandbox, container *api.Container) string {
	const (
		containerKey    = "io.kubernetes.cri.rdt-class"
		podKey          = "rdt.resources.beta.kubernetes.io/pod"
		containerPrefix = "rdt.resources.beta.kubernetes.io/container."
	)
	class, _ := kubernetes.ContainerClassFromAnnotations(containerKey, podKey, containerPrefix, container.GetName(), container.GetAnnotations(), pod.GetAnnotations())
	return class
}

// qosOf goes by the cgroup that the kubelet made for the pod, under either cgroup driver. CRI does not carry the class.
func qosOf(cgroupParent string) string {
	_, below, ours := strings.Cut(cgroupParent, "kubepods")
	switch {
	case !ours:
		return ""
	case strings.Contains(below, host.BestEffort):
		return host.BestEffort
	case strings.Contains(below, host.Burstable):
		return host.Burstable
	}
	return host.Guaranteed
}

// isBound goes by the label that the DaemonSet controller sets, and the kubelet's note of where it got the pod.
func isBound(pod *api.PodSandbox) bool {
	_, daemon := pod.GetLabels()["pod-template-generation"]
	source := pod.GetAnnotations()["kubernetes.io/config.source"]
	static := source != "" && source != "api"
	return daemon || static
}

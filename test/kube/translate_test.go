//go:build lab

package kube_test

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"github.com/stretchr/testify/require"
	core "k8s.io/api/core/v1"
	cri "k8s.io/cri-api/pkg/apis/runtime/v1"
)

// sandboxConfig translates a pod as the kubelet does, except that it has the node's network, which needs no CNI.
func (p *pod) sandboxConfig() *cri.PodSandboxConfig {
	annotations := map[string]string{"kubernetes.io/config.source": "api"}
	maps.Copy(annotations, p.Annotations)
	labels := map[string]string{"io.kubernetes.pod.name": p.Name, "io.kubernetes.pod.namespace": p.Namespace, "io.kubernetes.pod.uid": string(p.UID)}
	maps.Copy(labels, p.Labels)
	return &cri.PodSandboxConfig{
		Metadata: &cri.PodSandboxMetadata{Name: p.Name, Namespace: p.Namespace, Uid: string(p.UID)},
		Labels:   labels, Annotations: annotations, LogDirectory: p.folder(),
		Linux: &cri.LinuxPodSandboxConfig{
			CgroupParent: p.cgroup(),
			SecurityContext: &cri.LinuxSandboxSecurityContext{
				NamespaceOptions: p.namespaces(), Seccomp: &cri.SecurityProfile{ProfileType: cri.SecurityProfile_RuntimeDefault},
			},
		},
	}
}

func (p *pod) namespaces() *cri.NamespaceOption {
	options := &cri.NamespaceOption{Network: cri.NamespaceMode_NODE, Pid: cri.NamespaceMode_CONTAINER}
	if p.Spec.HostPID {
		options.Pid = cri.NamespaceMode_NODE
	}
	return options
}

// cgroup goes by the pod's QoS class and the node's cgroup driver.
func (p *pod) cgroup() (path string) {
	levels := []string{"kubepods", "burstable", "pod" + string(p.UID)}
	switch r := p.container().Resources; {
	case len(r.Requests)+len(r.Limits) == 0:
		levels[1] = "besteffort"
	case !r.Limits.Cpu().IsZero() && !r.Limits.Memory().IsZero() && maps.Equal(r.Requests, r.Limits):
		levels = []string{levels[0], levels[2]}
	}
	for i, level := range levels {
		if p.node.systemd {
			levels[i] = strings.ReplaceAll(level, "-", "_")
			level = strings.Join(levels[:i+1], "-") + ".slice"
		}
		path += "/" + level
	}
	return path
}

func (p *pod) containerConfig() *cri.ContainerConfig {
	const period = 100_000 // microseconds
	c := p.container()
	config := &cri.ContainerConfig{
		Metadata: &cri.ContainerMetadata{Name: c.Name, Attempt: p.restarts},
		Image:    &cri.ImageSpec{Image: c.Image},
		Command:  c.Command, Args: c.Args, WorkingDir: c.WorkingDir, LogPath: filepath.Base(p.logPath()),
		Linux: &cri.LinuxContainerConfig{
			SecurityContext: p.securityContext(),
			Resources: &cri.LinuxContainerResources{
				CpuShares: max(2, c.Resources.Requests.Cpu().MilliValue()*1024/1000),
				CpuPeriod: period, CpuQuota: c.Resources.Limits.Cpu().MilliValue() * period / 1000,
				MemoryLimitInBytes: c.Resources.Limits.Memory().Value(), CpusetCpus: p.cpus,
			},
		},
	}
	for _, variable := range c.Env {
		if variable.ValueFrom != nil {
			require.Equal(p.t, "spec.nodeName", value(variable.ValueFrom.FieldRef).FieldPath, untranslated)
			node, err := os.Hostname() // as a kubelet names it
			require.NoError(p.t, err)
			variable.Value = node
		}
		config.Envs = append(config.Envs, &cri.KeyValue{Key: variable.Name, Value: []byte(variable.Value)})
	}
	for _, mount := range c.VolumeMounts {
		require.Empty(p.t, mount.SubPath, untranslated)
		config.Mounts = append(config.Mounts, &cri.Mount{
			ContainerPath: mount.MountPath, HostPath: p.volume(mount.Name), Readonly: mount.ReadOnly,
			RecursiveReadOnly: cmp.Or(value(mount.RecursiveReadOnly), core.RecursiveReadOnlyDisabled) != core.RecursiveReadOnlyDisabled,
			Propagation: map[core.MountPropagationMode]cri.MountPropagation{
				core.MountPropagationHostToContainer: cri.MountPropagation_PROPAGATION_HOST_TO_CONTAINER,
				core.MountPropagationBidirectional:   cri.MountPropagation_PROPAGATION_BIDIRECTIONAL,
			}[value(mount.MountPropagation)],
		})
	}
	return config
}

const untranslated = "the tests' kubelet does not translate this yet"

// securityContext leaves out AppArmor and SELinux, which the lab's kernel lacks.
func (p *pod) securityContext() *cri.LinuxContainerSecurityContext {
	require.Nil(p.t, p.Spec.SecurityContext, untranslated)
	s := value(p.container().SecurityContext)
	context := &cri.LinuxContainerSecurityContext{
		NamespaceOptions: p.namespaces(), Privileged: value(s.Privileged), ReadonlyRootfs: value(s.ReadOnlyRootFilesystem),
		NoNewPrivs:   s.AllowPrivilegeEscalation != nil && !*s.AllowPrivilegeEscalation,
		Capabilities: &cri.Capability{AddCapabilities: words(value(s.Capabilities).Add), DropCapabilities: words(value(s.Capabilities).Drop)},
		Seccomp:      &cri.SecurityProfile{ProfileType: cri.SecurityProfile_Unconfined},
		MaskedPaths: []string{
			"/proc/asound", "/proc/acpi", "/proc/interrupts", "/proc/kcore", "/proc/keys", "/proc/latency_stats", "/proc/timer_list",
			"/proc/timer_stats", "/proc/sched_debug", "/proc/scsi", "/sys/firmware", "/sys/devices/virtual/powercap",
		},
		ReadonlyPaths: []string{"/proc/bus", "/proc/fs", "/proc/irq", "/proc/sys", "/proc/sysrq-trigger"},
	}
	if s.SeccompProfile != nil {
		require.Equal(p.t, core.SeccompProfileTypeRuntimeDefault, s.SeccompProfile.Type, untranslated)
		context.Seccomp.ProfileType = cri.SecurityProfile_RuntimeDefault
	}
	if s.RunAsUser != nil {
		context.RunAsUser = &cri.Int64Value{Value: *s.RunAsUser}
	}
	if s.RunAsGroup != nil {
		context.RunAsGroup = &cri.Int64Value{Value: *s.RunAsGroup}
	}
	return context
}

func words(capabilities []core.Capability) (all []string) {
	for _, capability := range capabilities {
		all = append(all, fmt.Sprint(capability))
	}
	return all
}

// value is the zero value for a field that is not set.
func value[T any](field *T) T { return *cmp.Or(field, new(T)) }

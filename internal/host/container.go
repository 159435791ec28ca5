package host

import "strings"

// The QoS classes of pods.
const (
	Guaranteed = "guaranteed"
	Burstable  = "burstable"
	BestEffort = "besteffort"
)

// AnnotationPrefix starts the keys of the annotations that are meant for cachepartd.
const AnnotationPrefix = "cachepartd/"

// Container is one of a Kubernetes pod, as its runtime describes it. It is immutable.
type Container struct {
	ID                   string
	PID                  int // of its first process
	Namespace, Pod, Name string
	QoS                  string            // "" for a pod that is not the kubelet's
	Labels               map[string]string // the pod's
	Annotations          map[string]string // the pod's that have AnnotationPrefix
	RDTClass             string            // that its annotations ask the runtime for, or ""
	Bound                bool              // the pod is a DaemonSet's or a static one, so it cannot move to another node
}

// PodName is namespace/pod.
func (c *Container) PodName() string { return c.Namespace + "/" + c.Pod }

// FullName is namespace/pod/container. Unlike the ID, it stays the same when the container restarts.
func (c *Container) FullName() string { return c.PodName() + "/" + c.Name }

// Containers holds them by ID.
type Containers map[string]*Container

// Of is the container that a cgroup lies in, or nil. The outermost counts, since a container can name the
// cgroups below its own as it likes.
func (all Containers) Of(cgroup string) *Container {
	for folder := range strings.SplitSeq(cgroup, "/") {
		// CRI-O's monitor runs beside the container, under the same ID.
		if c := all[ContainerID(folder)]; c != nil && !strings.Contains(folder, "conmon") {
			return c
		}
	}
	return nil
}

// ContainerID is the ID in the name of a cgroup's folder, as any runtime and cgroup driver writes it, or "".
func ContainerID(folder string) string {
	const digits = 64
	stem := strings.TrimSuffix(folder, ".scope")
	if id := stem[strings.LastIndexAny(stem, "-:")+1:]; len(id) == digits && strings.Trim(id, "0123456789abcdef") == "" {
		return id
	}
	return ""
}

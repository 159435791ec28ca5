package status

// The states of the connection to the container runtime.
const (
	Connected    = "connected"
	Disconnected = "disconnected"
)

// Container is one of a Kubernetes pod.
type Container struct {
	Namespace string   `json:"namespace"`
	Pod       string   `json:"pod"`
	Name      string   `json:"name"`
	ID        string   `json:"id"`
	QoS       *string  `json:"qos"`
	Faults    []string `json:"annotation_faults"` // the pod's annotations that are ignored or cut, and why
}

// FullName is namespace/pod/container.
func (c Container) FullName() string { return c.Namespace + "/" + c.Pod + "/" + c.Name }

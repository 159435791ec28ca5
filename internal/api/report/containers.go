package report

import (
	"fmt"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// container describes one, with the faults in its pod's annotations.
func container(c *host.Container, faults []string) status.Container {
	return status.Container{Namespace: c.Namespace, Pod: c.Pod, Name: c.Name, ID: c.ID, QoS: unlessZero(c.QoS), Faults: append([]string{}, faults...)}
}

func containerOf(w model.Workload) *status.Container {
	if w.Container == nil {
		return nil
	}
	faults := w.Policy.Faults()
	if w.Managed() && w.Policy.MinWays < w.Policy.AskedWays {
		faults = append(faults, fmt.Sprintf(`annotation "%smin-ways" gets %d of %d, because annotations may hold only half of a cache in all`,
			host.AnnotationPrefix, w.Policy.MinWays, w.Policy.AskedWays))
	}
	return new(container(w.Container, faults))
}

// describeRuntime adds the containers, and the state of the connection that tells of them.
func (in reporter) describeRuntime(s *status.Status) {
	s.Containers = []status.Container{}
	for _, c := range in.Runtime.Containers {
		s.Containers = append(s.Containers, container(c.Container, c.Faults))
	}
	switch {
	case in.Runtime.Connected:
		s.NRI = new(status.Connected)
	case in.Settings.NRISocket != "":
		s.NRI = new(status.Disconnected)
	}
	if in.Runtime.Fault != "" {
		s.Notes = append(s.Notes, "new containers are named by their cgroups, and rules and annotations for pods do not reach them: "+
			in.Runtime.Fault+"; enable NRI in the runtime, or correct nri_socket")
	}
}

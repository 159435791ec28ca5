package report

import (
	"fmt"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/observe"
)

// Container describes one, with the faults in its pod's annotations.
func Container(c *host.Container, faults []string) status.Container {
	return status.Container{Namespace: c.Namespace, Pod: c.Pod, Name: c.Name, ID: c.ID, QoS: unlessZero(c.QoS), Faults: append([]string{}, faults...)}
}

func containerOf(w *observe.Workload) *status.Container {
	if w.Container == nil {
		return nil
	}
	faults := w.Policy.Faults()
	if w.Managed() && w.Policy.MinWays < w.Policy.AskedWays {
		faults = append(faults, fmt.Sprintf(`annotation "%smin-ways" gets %d of %d, because annotations may hold only half of a cache in all`,
			host.AnnotationPrefix, w.Policy.MinWays, w.Policy.AskedWays))
	}
	return new(Container(w.Container, faults))
}

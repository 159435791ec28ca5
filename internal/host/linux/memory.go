package linux

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

// Migrate implements host.Host. The kernel blocks for as long as the pages take, which for a large VM is
// minutes, so migrations run one after another beside the loop. It refuses a node that the process's
// cpuset or memory policy rules out.
func (h *Host) Migrate(process host.ThreadID, from, to int, done func(error)) {
	if h.Enforcer == nil {
		return
	}
	clustered := slices.ContainsFunc(h.topology.Domains, func(d topology.Domain) bool {
		return d.Slices > 1 && (d.Node == from || d.Node == to)
	})
	migrate := func() error {
		h.migrating.Lock()
		defer h.migrating.Unlock()
		allowed, err := h.Proc.AllMemoryNodes(process.PID)
		switch {
		case !h.Proc.Alive(process): // the PID may have been reused meanwhile
			return nil
		case err != nil:
			return fmt.Errorf("read the memory policy of process %d: %w", process.PID, err)
		case clustered:
			return errors.New("under sub-NUMA clustering a domain is no one node")
		case !allowed.Has(to):
			return fmt.Errorf("the cpuset.mems or the memory policy of process %d rules out node %d", process.PID, to)
		}
		return affinity.MoveMemory(process.PID, from, to)
	}
	go func() { done(migrate()) }()
}

package linux

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/affinity"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

// migrationPatience keeps the loop well within systemd's watchdog, which the pages of a large VM would outlast.
const migrationPatience = 2 * time.Second

// MoveMemory implements controller.Host. It refuses a node that the process's cpuset or memory policy
// rules out. A migration that takes long goes on after it returns, and no other starts meanwhile.
func (h *Host) MoveMemory(thread host.ThreadID, from, to int) error {
	if h.Enforcer == nil || !h.Proc.Alive(thread) {
		return nil
	}
	refuse := func(why error) error {
		return fmt.Errorf("move memory of process %d to node %d: %w", thread.PID, to, why)
	}
	if slices.ContainsFunc(h.topology.Domains, func(d topology.Domain) bool { return d.Slices > 1 && (d.Node == from || d.Node == to) }) {
		return refuse(errors.New("under sub-NUMA clustering a domain is no one node"))
	}
	if !h.migrating.CompareAndSwap(false, true) {
		return refuse(errors.New("an earlier migration is still under way"))
	}
	migrate := func() error {
		defer h.migrating.Store(false)
		switch allowed, err := h.Proc.AllMemoryNodes(thread.PID); {
		case err != nil:
			return refuse(err)
		case !allowed.Has(to):
			return refuse(errors.New("its cpuset.mems or its memory policy rules that out"))
		case !h.Proc.Alive(thread): // the PID may have been reused meanwhile
			return nil
		}
		return affinity.MoveMemory(thread.PID, from, to)
	}
	done := make(chan error, 1)
	go func() { done <- migrate() }()
	select {
	case err := <-done:
		return err
	case <-time.After(migrationPatience):
		return refuse(errors.New("it is still under way"))
	}
}

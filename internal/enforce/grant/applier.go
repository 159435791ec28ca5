package grant

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Applier puts grants in force, and knows which group is whose.
type Applier struct {
	host host.Host

	inForce assigned
	synced  bool     // the host has that layout
	planned assigned // the last grants that were not an experiment's own

	usage  map[model.Slot]slotReading
	readAt time.Time
}

// assigned is grants with their groups, and what those were chosen for.
type assigned struct {
	grants     model.Grants
	groups     model.Groups
	temporary  bool
	machine    host.Machine
	membership int
}

func (a assigned) isFor(s model.Snapshot, grants model.Grants) bool {
	return a.machine.Classes == s.Machine.Classes && a.machine.HasCPUsOf(s.Machine) && a.membership == s.Membership && a.grants.Equal(grants)
}

// NewApplier has applied nothing yet.
func NewApplier(h host.Host) *Applier { return &Applier{host: h, synced: true} }

// Groups is those of a plan's grants, in force or not. They stay the same while the grants and the members do.
func (a *Applier) Groups(s model.Snapshot, grants model.Grants) model.Groups {
	if a.planned.isFor(s, grants) {
		return a.planned.groups
	}
	groups := Assign(s, grants, a.inForce.groups, false)
	if !slices.EqualFunc(groups.Classes, a.planned.groups.Classes, maps.Equal) {
		a.usage = nil
	}
	a.planned = assigned{grants: grants, groups: groups, machine: s.Machine, membership: s.Membership}
	return groups
}

// Apply does nothing while the grants and the workloads' members stay the same. Temporary grants are an experiment's.
func (a *Applier) Apply(s model.Snapshot, grants model.Grants, temporary bool) error {
	leftAlone := grants.Empty() && a.inForce.grants.Empty()
	if a.synced && (leftAlone || temporary == a.inForce.temporary && a.inForce.isFor(s, grants)) {
		return nil
	}
	return a.apply(s, grants, temporary, false)
}

// TakeHome puts the grants of Homeward in force for a moment, on the way to leaving the host alone.
func (a *Applier) TakeHome(s model.Snapshot, grants model.Grants) error {
	return a.apply(s, grants, true, true)
}

func (a *Applier) apply(s model.Snapshot, grants model.Grants, temporary, undoing bool) error {
	groups := a.groupsFor(s, grants, temporary)
	if temporary || a.inForce.temporary || a.usage == nil {
		a.readAt = a.host.Now()
	}
	layout := Layout(s, grants, groups)
	layout.Undoing = undoing
	err := a.host.Apply(layout)
	a.synced = err == nil
	if err != nil {
		return fmt.Errorf("apply the layout: %w", err)
	}
	a.inForce = assigned{grants, groups, temporary, s.Machine, s.Membership}
	return nil
}

// groupsFor keeps an experiment's idle groups while it shows the plan, since it will soon need them again.
func (a *Applier) groupsFor(s model.Snapshot, grants model.Grants, temporary bool) model.Groups {
	switch {
	case grants.Empty():
		return model.Groups{}
	case temporary && !a.planned.isFor(s, grants):
		return Assign(s, grants, a.inForce.groups, true)
	}
	groups, held := a.Groups(s, grants), a.inForce.groups.Classes
	if idle := min(len(held), s.Machine.Classes); temporary && idle > len(groups.Classes) {
		groups.Classes = slices.Concat(groups.Classes, held[len(groups.Classes):idle])
	}
	return groups
}

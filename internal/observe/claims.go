package observe

import (
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/fixed"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// claimLinger is how long an allotment outlives its last process, so that a restart or the next job finds it in place.
const claimLinger = time.Minute

// claim is the allotment of a rule or a pod that has processes. One without takes neither ways nor a class.
type claim struct {
	fixed.Request
	members model.Members
	needed  time.Time // when it last had members
}

// ownerOf is nobody for a policy without an allotment.
func ownerOf(policy config.Policy, container *host.Container) model.Owner {
	switch {
	case policy.Annotated:
		return model.Owner{Pod: container.PodName()}
	case policy.Allotment.Exists():
		return model.Owner{Rule: policy.Rule}
	}
	return model.Owner{}
}

// setPolicy also notes whether the workload has a guarantee, since those are followed whether or not they run.
func (o *Observer) setPolicy(w *workload, policy config.Policy) {
	w.Policy, w.Owner, w.guaranteed = policy, ownerOf(policy, w.Container), false
	delete(o.withGuarantees, w)
	if w.isAllotted() || w.asksForWays() {
		o.withGuarantees[w] = true
	}
}

func (w *workload) isAllotted() bool { return w.Owner != model.Owner{} }

// hasAllotments reports whether a process that is overlooked could break a reservation or a cap.
func (o *Observer) hasAllotments() bool { return o.rulesAllot || len(o.claims) > 0 }

// reviewClaims brings the claims' members up to date. It keeps the claims oldest first.
func (o *Observer) reviewClaims() {
	for _, c := range o.claims {
		c.members = model.Members{}
	}
	for _, w := range oldestFirst(o.withGuarantees) {
		if !w.isAllotted() {
			continue
		}
		c, members := o.claimOf(w.Owner), o.exportMembers(w)
		c.Allotment, c.MostWays, c.needed = w.Policy.Allotment, w.Policy.MostReservedWays, o.sampled
		c.CPUs = c.CPUs.Or(w.usableCPUs())
		c.members.Processes = append(c.members.Processes, members.Processes...)
		c.members.Outsiders = append(c.members.Outsiders, members.Outsiders...)
		c.members.Split = append(c.members.Split, members.Split...)
		c.members.Threads += members.Threads
	}
	o.claims = slices.DeleteFunc(o.claims, func(c *claim) bool { return o.sampled.Sub(c.needed) > claimLinger })
}

func (o *Observer) claimOf(owner model.Owner) *claim {
	if i := slices.IndexFunc(o.claims, func(c *claim) bool { return c.Owner == owner }); i >= 0 {
		return o.claims[i]
	}
	c := &claim{Request: fixed.Request{Owner: owner}}
	o.claims = append(o.claims, c)
	return c
}

// usableCPUs is where the workload could use reserved ways. A thread may be allowed more than its process's first one.
func (w *workload) usableCPUs() cpuset.Set {
	if w.Foreign {
		return cpuset.Set{}
	}
	cpus := w.ranOn
	for _, p := range w.processes {
		cpus = cpus.Or(p.Allowed)
	}
	return cpus
}

// noteCPU has a reservation follow a member to a domain where it was not expected.
func (o *Observer) noteCPU(w *workload, cpu int) {
	if w.isAllotted() && !w.ranOn.Has(cpu) {
		w.ranOn, o.stale = w.ranOn.Or(cpuset.Of(cpu)), true
	}
}

// divide fits the claims to the machine, and gives the classes their members.
func (o *Observer) divide() fixed.Division {
	o.reviewClaims()
	requests := make([]fixed.Request, len(o.claims))
	for i, c := range o.claims {
		requests[i] = c.Request
	}
	division := fixed.Divide(o.machine, requests, o.settings.AnnotationMaxClasses)
	for i, class := range division.Classes {
		division.Classes[i].Members = o.claimOf(class.Owner).members
	}
	same := func(a, b model.FixedClass) bool { return a.Owner == b.Owner && slices.Equal(a.Domains, b.Domains) }
	if !slices.EqualFunc(division.Classes, o.classes, same) {
		o.generation++
	}
	o.classes = division.Classes
	return division
}

// reserves reports whether the owner has ways of its own.
func (o *Observer) reserves(owner model.Owner) bool {
	return slices.ContainsFunc(o.classes, func(c model.FixedClass) bool { return c.Owner == owner && c.Reserves() })
}

// dropIdleClaims ends those without members at once, since after a reload a rule's number may be another rule's.
func (o *Observer) dropIdleClaims() {
	for _, c := range o.claims {
		c.CPUs = cpuset.Set{}
	}
	o.reviewClaims()
	o.claims = slices.DeleteFunc(o.claims, func(c *claim) bool { return c.members.Threads == 0 })
}

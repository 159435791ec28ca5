// Package fixed fits reservations and caps to a machine. Plans divide the ways and the classes that those leave.
package fixed

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

// Request is one rule's or pod's allotment.
type Request struct {
	Owner     model.Owner
	Allotment config.Allotment
	MostWays  int        // that a pod may reserve
	CPUs      cpuset.Set // where its members may run; ways are reserved only in those domains
}

// Division is what the requests get.
type Division struct {
	Classes    []model.FixedClass // in the order of the requests, and without members
	Guarantees []model.Guarantee  // the rules' first
	Left       host.Machine
	PodWays    int // that annotations have reserved in one domain
}

// Divide takes the requests oldest first, and lays the reservations out in that order, so that an arrival moves none.
// Where they do not all fit, the earlier rule wins, and any rule wins over a pod. At most podClasses go to pods.
func Divide(m host.Machine, requests []Request, podClasses int) Division {
	d := divider{machine: m, classes: m.Classes, podClasses: podClasses, reserved: make([]int, len(m.Domains))}
	byPrecedence := slices.SortedStableFunc(slices.Values(requests), func(a, b Request) int {
		return cmp.Or(min(len(a.Owner.Pod), 1)-min(len(b.Owner.Pod), 1), a.Owner.Rule-b.Owner.Rule)
	})
	admitted := map[model.Owner]admission{}
	for _, r := range byPrecedence {
		admitted[r.Owner] = d.admit(r)
	}

	result := Division{Left: m, PodWays: d.podWays}
	result.Left.Domains = slices.Clone(m.Domains)
	for _, r := range requests {
		if own := admitted[r.Owner]; own.hasClass {
			result.Classes = append(result.Classes, model.FixedClass{Owner: r.Owner, Domains: own.shares(m, result.Left.Domains)})
		}
	}
	result.Left.Classes -= len(result.Classes)
	for _, r := range byPrecedence {
		result.Guarantees = append(result.Guarantees, admitted[r.Owner].guarantees(r, overlap(m, result.Classes, r.Owner))...)
	}
	return result
}

// divider is what the requests so far have taken.
type divider struct {
	machine             host.Machine
	classes, podClasses int   // that are left
	reserved            []int // ways, by domain
	podWays             int
}

// admission is what one request gets.
type admission struct {
	reserved, maxWays, throttle amount
	rate                        float64 // that the throttle stands for, where traffic can be measured
	hasClass                    bool
}

// amount is one setting in the machine's units.
type amount struct {
	byDomain []int  // nil where nothing of it can be had
	breach   string // why that falls short of the setting
}

func (a amount) in(domain int) int {
	if a.byDomain == nil {
		return 0
	}
	return a.byDomain[domain]
}

func (d *divider) admit(r Request) admission {
	if why := d.whyNoClass(r.Owner); why != "" {
		none := amount{breach: why}
		return admission{reserved: none, maxWays: none, throttle: none}
	}
	a := admission{reserved: d.reservation(r), maxWays: cacheCap(d.machine, r.Allotment.MaxCache), throttle: bandwidthCap(d.machine, r.Allotment.MaxBandwidth)}
	a.reserved = withinCap(a.reserved, a.maxWays)
	if a.throttle.byDomain != nil && d.machine.Bandwidth.Metered {
		a.rate = r.Allotment.MaxBandwidth.BytesPerSecond
	}
	a.hasClass = a.reserved.byDomain != nil || a.maxWays.byDomain != nil || a.throttle.byDomain != nil
	if !a.hasClass {
		return a
	}
	d.classes--
	most := 0
	for domain, ways := range a.reserved.byDomain {
		d.reserved[domain] += ways
		most = max(most, ways)
	}
	if r.Owner.Pod != "" {
		d.podClasses--
		d.podWays += most
	}
	return a
}

func (d *divider) whyNoClass(owner model.Owner) string {
	switch {
	case d.machine.Ways == 0:
		return "the cache's ways are unknown here"
	case d.classes == 0:
		return fmt.Sprintf("it needs a class, and the %d that cachepartd may use are taken; join rules, raise max_classes, or remove another tool's group",
			d.machine.Classes)
	case owner.Pod != "" && d.podClasses == 0:
		return "it needs a class, and older pods hold all that annotation_max_classes allows"
	}
	return ""
}

// shares takes the reserved ways out of the domains that are left.
func (a admission) shares(m host.Machine, left []host.Domain) []model.FixedShare {
	shares := make([]model.FixedShare, len(left))
	for domain := range left {
		reserved := takeWays(m.Domains[domain], left[domain].Ways, a.reserved.in(domain))
		left[domain].Ways &^= reserved
		left[domain].Shareable &^= reserved
		shares[domain] = model.FixedShare{Reserved: reserved, MaxWays: a.maxWays.in(domain), Throttle: a.throttle.in(domain), Rate: a.rate}
	}
	return shares
}

// guarantees has one for each setting of the request. The overlap is why its reserved ways are not exclusive, or "".
func (a admission) guarantees(r Request, overlap string) []model.Guarantee {
	var all []model.Guarantee
	add := func(key string, value fmt.Stringer, breach string) {
		all = append(all, model.Guarantee{Owner: r.Owner, Key: key, Value: value.String(), Breach: breach})
	}
	if size := r.Allotment.ReservedCache; size != (config.CacheSize{}) {
		add(config.ReservedCacheKey, size, cmp.Or(a.reserved.breach, overlap))
	}
	if size := r.Allotment.MaxCache; size != (config.CacheSize{}) {
		add(config.MaxCacheKey, size, a.maxWays.breach)
	}
	if limit := r.Allotment.MaxBandwidth; limit != (config.Bandwidth{}) {
		add(config.MaxBandwidthKey, limit, a.throttle.breach)
	}
	return all
}

package throttle

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/grant"
	"github.com/cachepartd/cachepartd/internal/experiment"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/observe"
	"github.com/cachepartd/cachepartd/internal/planner/bandwidth"
)

const (
	// A class is worth throttling if it makes this much of its domain's traffic.
	heavyShare = 0.15
	// Memory is loaded if stopping the heaviest class speeds the others up by this much.
	loadedRelief = 0.01
)

// part is one workload in one domain.
type part struct {
	*observe.Workload
	domain int
}

// reading is how the parts ran in one stretch of time.
type reading struct {
	progress  map[part]float64 // weighted CPUs at full speed
	traffic   map[part]float64 // bytes per second, by its misses
	monitored map[part]float64 // bytes per second of its group, where the monitors were asked
}

// settleTime is how long throttles need to bite.
func (p *probe) settleTime(earlier, next *grant.Set) time.Duration {
	const settleWindows = 4
	settle := max(settleWindows*p.Settings.ProbeWindow, p.plan.Settle)
	if p.machine.Bandwidth.Unit != host.MBps {
		return settle
	}
	for w, g := range next.Of {
		for domain, share := range g.Shares {
			was := earlier.Of[w].Shares[domain].Throttle
			if (was == 0) != (share.Throttle == 0) || share.Throttle > 2*was {
				settle = max(settle, host.FeedbackTime)
			} else if was != share.Throttle {
				settle = max(settle, host.FeedbackTime/3)
			}
		}
	}
	return settle
}

func (p *probe) measure(grants *grant.Set) reading {
	p.turns.Settle, p.last = p.settleTime(cmp.Or(p.last, p.plan.Grants), grants), grants
	window, ok := p.turns.Measure(grants)
	r := reading{progress: map[part]float64{}, traffic: map[part]float64{}}
	if p.stopped = !ok; p.stopped {
		return r
	}
	for w, g := range grants.Of {
		for domain, cpus := range g.Spread {
			did := window.Of(w)
			if rates, ok := did.On(domain).Rates(); ok {
				speed := rates.IPC / slices.Max(p.curves[w].IPC) / (1 + did.Contention())
				r.progress[part{w, domain}] = w.Policy.Weight * cpus * speed * (1 - p.plan.Outlook[w].Loaded)
				r.traffic[part{w, domain}] = did.On(domain).Fetched() / window.Length.Seconds()
			}
		}
	}
	return r
}

// monitorTraffic reads the hardware's monitors, which also see prefetches and write-backs, as a limit in MB/s does.
func (p *probe) monitorTraffic(grants *grant.Set) map[part]float64 {
	const windows = 4
	traffic, before := map[part]float64{}, map[part]uint64{}
	for _, length := range []time.Duration{1, windows} {
		result, ok := p.turns.Run(experiment.Step{Grants: grants, Length: length * p.Settings.ProbeWindow})
		if p.stopped = !ok; p.stopped {
			return traffic
		}
		for w, g := range grants.Of {
			for domain, cpus := range g.Spread {
				if key := (part{w, domain}); cpus > 0 {
					usage, _ := result.Usage(w, domain)
					if before[key] > 0 && usage.Traffic > before[key] {
						traffic[key] = float64(usage.Traffic-before[key]) / result.Length.Seconds()
					}
					before[key] = usage.Traffic
				}
			}
		}
	}
	return traffic
}

func sum(values map[part]float64, classes []class) (total float64) {
	for _, c := range classes {
		for _, w := range c.members {
			total += values[part{w, c.domain}]
		}
	}
	return total
}

func (r reading) trafficOf(classes ...class) float64  { return sum(r.traffic, classes) }
func (r reading) progressOf(classes ...class) float64 { return sum(r.progress, classes) }

// throttleSweep is the heavy classes of one domain, each to be throttled in turn, step by step.
type throttleSweep struct {
	waiting, all []class
	ladder       []int // the settings left for waiting[0]
}

// responses walks one class of each domain down its ladder at a time.
func (p *probe) responses(free *grant.Set, domains map[int][]class, base reading) map[int]map[cbm.Mask][]bandwidth.Level {
	var sweeps []*throttleSweep
	levels := map[int]map[cbm.Mask][]bandwidth.Level{}
	for domain, classes := range domains {
		levels[domain] = map[cbm.Mask][]bandwidth.Level{}
		sweeps = append(sweeps, &throttleSweep{all: classes, waiting: slices.DeleteFunc(slices.Clone(classes), func(one class) bool {
			return base.trafficOf(one) <= heavyShare*base.trafficOf(classes...)
		})})
	}
	for {
		if sweeps = slices.DeleteFunc(sweeps, func(s *throttleSweep) bool { return !p.nextStep(s, base) }); len(sweeps) == 0 || p.stopped {
			return levels
		}
		trial := p.clone(free)
		for _, s := range sweeps {
			s.waiting[0].give(trial, host.Share{Mask: s.waiting[0].mask, Throttle: s.ladder[0]})
		}
		now := p.measure(trial)
		for _, s := range sweeps {
			heavy, members := s.waiting[0], 0
			level := bandwidth.Level{
				Setting: s.ladder[0], Traffic: now.trafficOf(heavy), Speed: now.progressOf(heavy) / base.progressOf(heavy),
				Relief: now.progressOf(s.all...) - now.progressOf(heavy) - base.progressOf(s.all...) + base.progressOf(heavy),
			}
			levels[heavy.domain][heavy.mask] = append(levels[heavy.domain][heavy.mask], level)
			for _, c := range s.all {
				members += len(c.members)
			}
			average := base.progressOf(s.all...) / float64(members)
			if s.ladder = s.ladder[1:]; len(s.ladder) == 0 || level.Futile(base.trafficOf(heavy), base.progressOf(heavy), average) {
				s.waiting, s.ladder = s.waiting[1:], nil
			}
		}
	}
}

// nextStep is false when the domain has nothing left to try.
func (p *probe) nextStep(s *throttleSweep, base reading) bool {
	for len(s.ladder) == 0 && len(s.waiting) > 0 {
		if s.ladder = p.ladder(s.waiting[0], base); len(s.ladder) == 0 {
			s.waiting = s.waiting[1:]
		}
	}
	return len(s.waiting) > 0
}

// ladder is empty for a class with a member that must never be squeezed.
func (p *probe) ladder(one class, base reading) []int {
	traffic := base.trafficOf(one)
	for _, w := range one.members {
		if traffic = max(traffic, base.monitored[part{w, one.domain}]); w.Policy.MaxLoss == 0 {
			return nil
		}
	}
	return bandwidth.Ladder(p.machine.Bandwidth, p.machine.Domains[one.domain].Throttle, traffic)
}

// loadedDomains finds the domains where traffic slows workloads down. There it also finds how fast each
// class runs while the others are held back, and rescales base to that: a curve measured under load
// makes a crawling workload look as if it ran at full speed, and so worth as much as any other.
func (p *probe) loadedDomains(free *grant.Set, base reading) map[int][]class {
	domains := classes(free)
	maps.DeleteFunc(domains, func(_ int, classes []class) bool { return len(classes) < 2 })
	heaviest := func(classes []class) class {
		return slices.MaxFunc(classes, func(a, b class) int { return cmp.Compare(base.trafficOf(a), base.trafficOf(b)) })
	}
	calm := p.holdBack(free, domains, base, func(classes []class, i int) bool { return classes[i].mask == heaviest(classes).mask })
	maps.DeleteFunc(domains, func(_ int, classes []class) bool {
		heavy := heaviest(classes)
		return calm.progressOf(classes...)-calm.progressOf(heavy) <= (1+loadedRelief)*(base.progressOf(classes...)-base.progressOf(heavy))
	})
	left := maps.Clone(domains)
	for turn := 0; len(left) > 0; turn++ {
		alone := p.holdBack(free, left, base, func(_ []class, i int) bool { return i != turn })
		for domain, classes := range left {
			for _, w := range classes[turn].members {
				if key := (part{w, domain}); alone.progress[key] > base.progress[key] && base.progress[key] > 0 {
					p.plan.Outlook[w].Loaded = 1 - base.progress[key]/alone.progress[key]
					base.progress[key] *= 1 - p.plan.Outlook[w].Loaded
				}
			}
		}
		maps.DeleteFunc(left, func(_ int, classes []class) bool { return turn+1 == len(classes) })
	}
	return domains
}

// holdBack measures with the chosen classes of the domains at the bottom of their ladders.
func (p *probe) holdBack(free *grant.Set, domains map[int][]class, base reading, chosen func([]class, int) bool) reading {
	if len(domains) == 0 {
		return base
	}
	trial := p.clone(free)
	for _, classes := range domains {
		for i, one := range classes {
			if ladder := p.ladder(one, base); chosen(classes, i) && len(ladder) > 0 {
				one.give(trial, host.Share{Mask: one.mask, Throttle: slices.Min(ladder)})
			}
		}
	}
	return p.measure(trial)
}

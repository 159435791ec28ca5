package controller

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/cachepartd/cachepartd/internal/planner/bandwidth"
)

const (
	// A class is worth throttling if it makes this much of its domain's traffic.
	heavyShare = 0.15
	// Memory is loaded if stopping the heaviest class speeds the others up by this much.
	loadedRelief = 0.01
)

func (c *Controller) measureWith(ctx context.Context, s seats) (reading, error) {
	earlier := c.applied
	if err := c.apply(s); err != nil {
		return reading{}, err
	}
	return c.measure(ctx, c.settleTime(earlier))
}

func (r reading) trafficOf(threads []*thread) (sum float64) {
	for _, t := range threads {
		sum += r.traffic[t]
	}
	return sum
}

func (r reading) progressOf(threads []*thread) (sum float64) {
	for _, t := range threads {
		sum += t.rule.Importance() * r.speed[t]
	}
	return sum
}

func membersOf(classes []class) (threads []*thread) {
	for _, class := range classes {
		threads = append(threads, class.members...)
	}
	return threads
}

// descent is the heavy classes of one domain, each to be throttled in turn, step by step.
type descent struct {
	waiting  []class
	everyone []*thread
	ladder   []int // the settings left for waiting[0]
}

// responses walks one class of each domain down its ladder at a time.
func (c *Controller) responses(ctx context.Context, free seats, domains map[int][]class, base reading) (map[seat][]bandwidth.Level, error) {
	var descents []*descent
	for _, classes := range domains {
		d := &descent{everyone: membersOf(classes)}
		d.waiting = slices.DeleteFunc(slices.Clone(classes), func(one class) bool {
			return base.trafficOf(one.members) <= heavyShare*base.trafficOf(d.everyone)
		})
		descents = append(descents, d)
	}
	levels := map[seat][]bandwidth.Level{}
	for {
		descents = slices.DeleteFunc(descents, func(d *descent) bool { return !c.nextStep(d, base) })
		if len(descents) == 0 {
			return levels, nil
		}
		trial := maps.Clone(free)
		for _, d := range descents {
			trial.throttle(d.waiting[0], d.ladder[0])
		}
		now, err := c.measureWith(ctx, trial)
		if err != nil {
			return nil, err
		}
		for _, d := range descents {
			heavy := d.waiting[0]
			level := bandwidth.Level{
				Setting: d.ladder[0], Traffic: now.trafficOf(heavy.members),
				Speed: now.progressOf(heavy.members) / base.progressOf(heavy.members),
				Relief: now.progressOf(d.everyone) - now.progressOf(heavy.members) -
					base.progressOf(d.everyone) + base.progressOf(heavy.members),
			}
			levels[heavy.seat] = append(levels[heavy.seat], level)
			average := base.progressOf(d.everyone) / float64(len(d.everyone))
			if d.ladder = d.ladder[1:]; len(d.ladder) == 0 || level.Futile(base.trafficOf(heavy.members), base.progressOf(heavy.members), average) {
				d.waiting, d.ladder = d.waiting[1:], nil
			}
		}
	}
}

// nextStep is false when the domain has nothing left to try.
func (c *Controller) nextStep(d *descent, base reading) bool {
	for len(d.ladder) == 0 && len(d.waiting) > 0 {
		if d.ladder = c.ladder(d.waiting[0], base); len(d.ladder) == 0 {
			d.waiting = d.waiting[1:]
		}
	}
	return len(d.waiting) > 0
}

func (c *Controller) ladder(one class, base reading) []int {
	return bandwidth.Ladder(c.machine.Bandwidth, c.machine.Domains[one.Domain].Throttle, max(base.trafficOf(one.members), base.monitored[one.seat]))
}

// monitorTraffic reads the classes' bytes per second from the hardware's monitoring, which also sees
// prefetches and write-backs, as a limit in MB/s does.
func (c *Controller) monitorTraffic(ctx context.Context, inForce seats) (map[seat]float64, error) {
	c.readUsage()
	err := c.Host.Sleep(ctx, settleWindows*c.Config.ProbeWindow)
	c.readUsage()
	traffic := map[seat]float64{}
	for t, s := range inForce {
		traffic[s] = c.usage[classOn{c.applied.Threads[t.ThreadID].Class, c.machine.Domains[s.Domain].ID}].bytesPerSecond
	}
	return traffic, err
}

// loadedDomains finds the domains where traffic slows threads down. There it also finds how fast each
// class runs while the others are held back, and rescales base to that: a curve measured under load
// makes a crawling thread look as if it ran at full speed, and so worth as much as any other.
func (c *Controller) loadedDomains(ctx context.Context, free seats, base reading) (map[int][]class, error) {
	domains := free.byDomain()
	maps.DeleteFunc(domains, func(_ int, classes []class) bool { return len(classes) < 2 })
	heaviest := func(classes []class) class {
		return slices.MaxFunc(classes, func(a, b class) int { return cmp.Compare(base.trafficOf(a.members), base.trafficOf(b.members)) })
	}
	calm, err := c.holdBack(ctx, free, domains, base, func(classes []class, i int) bool { return classes[i].seat == heaviest(classes).seat })
	if err != nil {
		return nil, err
	}
	maps.DeleteFunc(domains, func(_ int, classes []class) bool {
		others := slices.DeleteFunc(membersOf(classes), func(t *thread) bool { return free[t] == heaviest(classes).seat })
		return calm.progressOf(others) <= (1+loadedRelief)*base.progressOf(others)
	})
	left := maps.Clone(domains)
	for turn := 0; len(left) > 0; turn++ {
		alone, err := c.holdBack(ctx, free, left, base, func(_ []class, i int) bool { return i != turn })
		if err != nil {
			return nil, err
		}
		for _, classes := range left {
			for _, t := range classes[turn].members {
				if alone.speed[t] > base.speed[t] && base.speed[t] > 0 {
					t.loaded = 1 - base.speed[t]/alone.speed[t]
					base.speed[t] *= 1 - t.loaded
				}
			}
		}
		maps.DeleteFunc(left, func(_ int, classes []class) bool { return turn+1 == len(classes) })
	}
	return domains, nil
}

// holdBack measures with the chosen classes of the domains at the bottom of their ladders.
func (c *Controller) holdBack(ctx context.Context, free seats, domains map[int][]class, base reading, chosen func([]class, int) bool) (reading, error) {
	if len(domains) == 0 {
		return base, nil
	}
	trial := maps.Clone(free)
	for _, classes := range domains {
		for i, one := range classes {
			if ladder := c.ladder(one, base); chosen(classes, i) && len(ladder) > 0 {
				trial.throttle(one, slices.Min(ladder))
			}
		}
	}
	return c.measureWith(ctx, trial)
}

func (s seats) throttle(one class, setting int) {
	for _, t := range one.members {
		s[t] = seat{one.Seat, setting}
	}
}

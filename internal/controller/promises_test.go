package controller

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

// The promises are checked on random hosts against a twin that nobody manages. 'make test-hosts' runs a thousand.

const (
	// block is the time over which the truth is taken.
	block       = 3 * time.Second
	hostsLength = 4 * time.Minute
)

// tally is what each job, and under "" the host, did in one block.
type tally map[string]struct{ work, unshared, ran time.Duration }

// truth follows a host block by block.
type truth struct {
	blocks []tally
	seen   map[*sim.Process][3]time.Duration
}

// follow books the last step, unless it is to be left out.
func (tr *truth) follow(h *sim.Host, counts bool) {
	index := int((h.Now().Sub(time.Unix(0, 0)) - 1) / block)
	for len(tr.blocks) <= index {
		tr.blocks = append(tr.blocks, tally{})
	}
	if tr.seen == nil {
		tr.seen = map[*sim.Process][3]time.Duration{}
	}
	for _, p := range h.Running {
		was := tr.seen[p]
		tr.seen[p] = [3]time.Duration{p.Progress, p.Unshared, p.Ran}
		if !counts {
			continue
		}
		for _, name := range []string{"", p.Name} {
			sum := tr.blocks[index][name]
			sum.work, sum.unshared, sum.ran = sum.work+p.Progress-was[0], sum.unshared+p.Unshared-was[1], sum.ran+p.Ran-was[2]
			tr.blocks[index][name] = sum
		}
	}
}

// ordeal is one run of the loop on a random host, with random faults and orders.
type ordeal struct {
	*rig
	settings    config.Config
	alone, plan truth // the twin, and the host while no experiment runs
	spent       map[string]time.Duration
	claims      map[int]status.Plan // by block, where a gain was reported throughout it and the load held still
	spoiled     map[int]bool
}

func newOrdeal(t *testing.T, seed uint64, random *rand.Rand, settings config.Config, build func() *sim.Host) *ordeal {
	o := &ordeal{settings: settings, spent: map[string]time.Duration{}, claims: map[int]status.Plan{}, spoiled: map[int]bool{}}
	o.settings.MaxLoss = []config.Share{0.05, 0.1, 0.1, 0.2}[random.IntN(4)]
	o.settings.ProbeBudget = []float64{0.01, 0.05, 0.05}[random.IntN(3)]
	o.rig = newRig(t, build, func(options *Options) { options.Config, options.Seed = o.settings, seed })
	o.twin.OnStep = func() { o.alone.follow(o.twin, true) }
	last := o.host.Now()
	o.each = func() {
		now := o.host.Now()
		o.spent[o.status.Activity] += now.Sub(last)
		o.plan.follow(o.host, o.status.Activity == status.Watching)
		last = now
		index := len(o.plan.blocks) - 1
		o.claims[index] = o.status.Plan
		// The daemon needs a few ticks to see a change of load.
		if o.status.Plan.State != status.Applied || o.status.Plan.MeasuredGain == nil || now.Sub(o.host.Changed) < block {
			o.spoiled[index] = true
		}
	}
	return o
}

// runFor stops the loop at any moment, and not only between experiments.
func (o *ordeal) runFor(length time.Duration) {
	ctx, cancel := context.WithCancel(o.t.Context())
	defer cancel()
	start := o.host.Now()
	o.host.OnStep = func() {
		if o.each(); o.host.Now().Sub(start) >= length {
			cancel()
		}
	}
	o.loop.Run(ctx)
	o.twin.Advance(o.host.Now().Sub(start))
}

// order has the loop take one turn for it, with no time passing.
func (o *ordeal) order(change func()) {
	o.loop.inbox.leave(change)
	ctx, cancel := context.WithCancel(o.t.Context())
	defer cancel()
	watch := o.loop.Watch
	o.loop.Watch = func(r model.Report) { watch(r); cancel() }
	o.loop.Run(ctx)
	o.loop.Watch = watch
}

func (o *ordeal) upset(random *rand.Rand) {
	spell := time.Duration(1+random.IntN(8000)) * time.Millisecond
	switch random.IntN(8) {
	case 0:
		o.order(func() { o.loop.orders.Paused = true })
		o.wantUntouched()
		o.runFor(spell)
		o.wantUntouched()
		o.order(func() { o.loop.orders.Paused = false })
	case 1:
		o.host.Refusal = []error{host.ErrLocked, errors.New("invalid argument")}[random.IntN(2)]
		o.runFor(spell + 4*time.Second)
		if fixed := len(o.loop.state.snapshot.Fixed); fixed == 0 {
			o.wantUntouched()
		} else if len(o.host.Layout.Classes) != fixed {
			o.t.Errorf("more than the fixed classes is left: %+v", o.host.Layout)
		}
		o.host.Refusal = nil
	case 2:
		next := o.loop.Config
		next.Pin = []string{config.PinAuto, config.PinNone}[random.IntN(2)]
		next.VerifyInterval = time.Duration(1+random.IntN(5)) * time.Minute
		o.order(func() {
			if o.loop.Config.ChangesTheLoop(next) {
				o.loop.reload(next)
			}
		})
	}
}

func onRandomHosts(t *testing.T, body func(t *testing.T, seed uint64, random *rand.Rand)) {
	hosts, err := strconv.Atoi(cmp.Or(os.Getenv("RANDOM_HOSTS"), "24"))
	if err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(hosts) {
		t.Run(fmt.Sprint("seed-", seed), func(t *testing.T) {
			t.Parallel()
			body(t, seed, rand.New(rand.NewPCG(seed, 3)))
		})
	}
}

// endure runs for at least half of that time, and then stops the daemon.
func (o *ordeal) endure(random *rand.Rand, length time.Duration) {
	stop := time.Unix(0, 0).Add(length/2 + time.Duration(random.Int64N(int64(length/2))))
	for o.host.Now().Before(stop) {
		o.upset(random)
		o.runFor(min(time.Duration(random.Int64N(int64(30*time.Second))), stop.Sub(o.host.Now())))
	}
	if err := o.loop.LetGo(); err != nil {
		o.t.Error(err)
	}
	o.wantUntouched()
}

func TestPromisesHoldOnRandomHosts(t *testing.T) {
	t.Parallel()
	onRandomHosts(t, func(t *testing.T, seed uint64, random *rand.Rand) {
		o := newOrdeal(t, seed, random, config.Default(), func() *sim.Host { return sim.Random(seed, hostsLength) })
		o.endure(random, hostsLength)
		o.wantRecentToBeTrue()
		o.wantLossesToEnd()
		o.wantBudgetsKept()
		o.wantClaimsToBeTrue()
		if t.Failed() {
			t.Logf("%+v\n%s", o.host.Shape, o)
		}
	})
}

// A clear loss may last for 15 s, and take a third of a lasting job's life at most.
func (o *ordeal) wantLossesToEnd() {
	const longest = int(15 * time.Second / block)
	streak, losing, lived := map[string]int{}, map[string]int{}, map[string]int{}
	for i, managed := range o.plan.blocks {
		for name, did := range managed {
			alone := o.alone.blocks[i][name]
			if name == "" || min(did.ran, alone.ran) < block/4 {
				continue
			}
			lived[name]++
			loss := 1 - did.unshared.Seconds()/did.ran.Seconds()/(alone.unshared.Seconds()/alone.ran.Seconds())
			if loss < float64(o.settings.MaxLoss)+0.05 {
				streak[name] = 0
				continue
			}
			losing[name]++
			if streak[name]++; streak[name] == longest+1 {
				o.t.Errorf("%s still loses %.0f%% at %v, and max_loss is %v", name, 100*loss, time.Duration(i+1)*block, o.settings.MaxLoss)
			}
		}
	}
	for name, blocks := range losing {
		if blocks > 2*longest && blocks > lived[name]/3 {
			o.t.Errorf("%s clearly lost in %d of its %d blocks", name, blocks, lived[name])
		}
	}
}

// What has begun may overdraw by a few seconds.
func (o *ordeal) wantBudgetsKept() {
	const overdraft = 4 * time.Second
	earned := o.host.Now().Sub(time.Unix(0, 0)) + model.BudgetMemory
	for activity, most := range map[string]time.Duration{
		status.Verifying: time.Duration(comparisonShare*float64(earned)) + overdraft,
		status.Exploring: time.Duration(contestShare*float64(earned)) + 2*overdraft,
		status.Probing:   time.Duration(o.host.Domains) * (time.Duration(o.settings.ProbeBudget*float64(earned)) + overdraft),
	} {
		if o.spent[activity] > most {
			o.t.Errorf("%v of %s, where the budget allows %v", o.spent[activity], activity, most)
		}
	}
}

// slack is how far beyond its interval a reported gain may be. The truth of one block has noise too.
func slack(gain float64) float64 { return max(0.02, math.Abs(gain)/4) }

// No gain is reported for three blocks that the plan does not have under the load of those.
func (o *ordeal) wantClaimsToBeTrue() {
	wrong := 0
	for i, managed := range o.plan.blocks {
		did, alone, claim := managed[""], o.alone.blocks[i][""], o.claims[i]
		if o.spoiled[i] || did.ran < alone.ran/2 {
			wrong = 0
			continue
		}
		gain := did.work.Seconds()/did.ran.Seconds()/(alone.work.Seconds()/alone.ran.Seconds()) - 1
		if gain >= *claim.Low-slack(gain) && gain <= *claim.High+slack(gain) {
			wrong = 0
		} else if wrong++; wrong == 3 {
			o.t.Errorf("at %v the gain is %.3f, and is said to be %.3f to %.3f", time.Duration(i+1)*block, gain, *claim.Low, *claim.High)
		}
	}
}

// The run is shorter than what recent covers, so that is to be the gain of all of it, and no loss.
func (o *ordeal) wantRecentToBeTrue() {
	gain := float64(o.host.Progress())/float64(o.twin.Progress()) - 1
	if gain < -0.02 {
		o.t.Errorf("the host has lost %.3f", -gain)
	}
	if r := o.status.Recent; r != nil && (gain < r.Low-slack(gain) || gain > r.High+slack(gain)) {
		o.t.Errorf("the run has gained %.3f, and recent is %+v", gain, *r)
	}
}

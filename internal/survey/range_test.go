package survey

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/controller"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

const surveyTime, learningTime, winningTime = time.Minute, 30 * time.Second, 2 * time.Minute

func options(h *sim.Host, probe bool) controller.Options {
	return controller.Options{Host: h, Config: Settings(config.Default(), probe), Log: slog.New(slog.DiscardHandler), Watch: func(model.Report) {}}
}

func watch(t testing.TB, h *sim.Host, probe bool) status.Survey {
	t.Helper()
	s, err := Watch(t.Context(), options(h, probe), surveyTime, func(time.Duration, int) {})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// won is the gain of a daemon that starts after the survey, once it has learned, over a twin that nobody manages.
func won(t testing.TB, build func() *sim.Host) float64 {
	t.Helper()
	h, twin := build(), build()
	h.Advance(surveyTime)
	loop := controller.New(options(h, true))
	if err := loop.Start(); err != nil {
		t.Fatal(err)
	}
	run := func(length time.Duration) (managed, alone time.Duration) {
		ctx, stop := context.WithCancel(t.Context())
		defer stop()
		h.After(length, stop)
		loop.Run(ctx)
		twin.Advance(h.Now().Sub(twin.Now()))
		return h.Progress(), twin.Progress()
	}
	managedBefore, aloneBefore := run(learningTime)
	managed, alone := run(winningTime)
	return float64(managed-managedBefore)/float64(alone-aloneBefore) - 1
}

// randomHost lacks resctrl for every other seed that has several L3s in one node.
func randomHost(seed uint64) *sim.Host {
	h := sim.Random(seed, surveyTime+learningTime+winningTime+time.Minute)
	h.NoResctrl = h.Domains > 1 && !h.NUMA && seed%2 == 1
	return h
}

type outcome struct {
	status.Survey
	won float64
}

func (o outcome) holds() bool { return *o.Low <= o.won && o.won <= *o.High }

// 'make test-survey' tries many more hosts, and prints the figures of docs/results.md.
func TestTheRangeHoldsTheGainOnRandomHosts(t *testing.T) {
	hosts, err := strconv.Atoi(cmp.Or(os.Getenv("RANDOM_HOSTS"), "20"))
	if err != nil {
		t.Fatal(err)
	}
	var mu sync.Mutex
	outcomes := map[string][]outcome{}
	t.Run("host", func(t *testing.T) {
		for seed := range uint64(hosts) {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				build := func() *sim.Host { return randomHost(seed) }
				gain, watched, probed := won(t, build), watch(t, build(), false), watch(t, build(), true)
				mu.Lock()
				defer mu.Unlock()
				outcomes["watched"] = append(outcomes["watched"], outcome{watched, gain})
				outcomes["probed"] = append(outcomes["probed"], outcome{probed, gain})
			})
		}
	})
	for _, kind := range []string{"watched", "probed"} {
		all := outcomes[kind]
		held := len(slices.DeleteFunc(slices.Clone(all), func(o outcome) bool { return !o.holds() }))
		width := figuresOf(all, func(o outcome) *float64 { return new(*o.High - *o.Low) }).median()
		gain := figuresOf(all, func(o outcome) *float64 { return &o.won }).median()
		t.Logf("%s: the range holds on %d of %d hosts; its median width is %.1f points, and the median gain %.1f%%", kind, held, len(all), 100**width, 100**gain)
		if 10*held < 9*len(all) {
			t.Errorf("%s: the range holds on only %d of %d hosts", kind, held, len(all))
		}
	}
}

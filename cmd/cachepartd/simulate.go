package main

import (
	"context"
	"fmt"
	"io"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/profiler/curvestore"
)

// simulate tells what the loop does on the built-in host, and ends with the gain over an unmanaged twin.
func simulate(ctx context.Context, s *service, out io.Writer) error {
	machine, twin := sim.Demo(), sim.Demo()
	machine.Paced = true
	s.Host, s.Curves = machine, &curvestore.Store{}
	start := machine.Now()
	fmt.Fprintf(out, "A simulated host: %d sockets of %d cores, each with a cache of %d ways.\n", machine.Domains, machine.Cores, machine.Ways)

	var last status.Status
	s.Watch = func(now status.Status) {
		for _, event := range events(last, now) {
			fmt.Fprintf(out, "%5.1f s  %s\n", machine.Now().Sub(start).Seconds(), event)
		}
		last = now
	}
	loop, err := s.run(ctx)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\n%s\n", view.Status(last))
	twin.Advance(machine.Now().Sub(start))
	if twin.Progress() > 0 {
		fmt.Fprintf(out, "Over the whole run, probing included: %+.1f%% (simulated)\n", 100*(machine.Progress().Seconds()/twin.Progress().Seconds()-1))
	}
	if len(loop.Layout().Classes) == 0 {
		fmt.Fprintln(out, "No plan is in force; the first one takes about 10 s.")
	}
	if err := machine.Apply(loop.Layout()); err != nil {
		return err
	}
	fmt.Fprintf(out, "Throughput gain over no partitioning: %+.1f%% (simulated)\n", 100*(machine.Throughput()/twin.Throughput()-1))
	return nil
}

func masks(d status.Domain) (text string) {
	for _, class := range d.Classes {
		text += " " + class.Mask.String()
	}
	return text
}

// events puts into words what is new in a status.
func events(was, now status.Status) []string {
	var told []string
	if len(now.Threads) != len(was.Threads) {
		told = append(told, fmt.Sprintf("found %d busy threads", len(now.Threads)))
	}
	swept := func(t status.Thread) bool { return t.Curve != nil && t.Curve.Origin == status.FromSweep }
	for i, t := range now.Threads {
		if swept(t) && (i >= len(was.Threads) || !swept(was.Threads[i])) {
			ipc := t.Curve.IPC
			told = append(told, fmt.Sprintf("probed %-12s IPC %.2f on 1 way, %.2f on all %d", t.Name, ipc[0], ipc[len(ipc)-1], len(ipc)))
		}
	}
	for i, d := range now.Domains {
		if i < len(was.Domains) && masks(d) != masks(was.Domains[i]) {
			told = append(told, fmt.Sprintf("planned domain %d: masks%s", d.ID, masks(d)))
		}
	}
	if now.Activity == status.Verifying && was.Activity != now.Activity {
		told = append(told, "comparing progress with and without the plan")
	}
	if gain := now.Plan.MeasuredGain; gain != nil && was.Plan.MeasuredGain == nil {
		told = append(told, fmt.Sprintf("the plan is %s: it measured %+.1f%%", now.Plan.State, 100**gain))
	}
	return told
}

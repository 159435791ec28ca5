package main

import (
	"context"
	"fmt"
	"io"

	"github.com/cachepartd/cachepartd/internal/api/report"
	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/cli/view"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
	"github.com/cachepartd/cachepartd/internal/model"
)

// simulate tells what the loop does on the built-in host, and ends with the gain over an unmanaged twin.
func simulate(ctx context.Context, s *service, out io.Writer) error {
	machine, twin := sim.Demo(), sim.Demo()
	machine.Paced = true
	// The masks key would change nothing on a host with resctrl, so it chooses one without.
	machine.NoResctrl = s.Config.Masks == config.MasksOptional
	s.Host = machine
	start := machine.Now()
	fmt.Fprintf(out, "A simulated host: %d sockets of %d cores, each with a cache of %d ways.\n", machine.Domains, machine.Cores, machine.Ways)
	if machine.NoResctrl {
		fmt.Fprintln(out, "It has no cache allocation, as a virtual machine has none.")
	}

	tell := func(text string) {
		fmt.Fprint(out, printable.Wrap(fmt.Sprintf("%5.1f s  ", machine.Now().Sub(start).Seconds()), text))
	}
	var last status.Status
	s.Watch = func(r model.Report) {
		now := report.Status(r)
		for _, finding := range findings(last, now) {
			tell(finding)
		}
		last = now
	}
	s.Record = func(e model.Event) { tell(e.Kind + ": " + e.Reason) }
	loop, err := s.run(ctx, func() {})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\n%s\n", view.Status(last, false))
	twin.Advance(machine.Now().Sub(start))
	if twin.Progress() > 0 {
		fmt.Fprintf(out, "Over the whole run, probing included: %+.1f%% (simulated)\n", 100*(machine.Progress().Seconds()/twin.Progress().Seconds()-1))
	}
	layout := loop.Layout()
	if last.Paused {
		layout = host.Layout{}
		fmt.Fprintln(out, "Paused, so no plan is in force.")
	} else if layout.Empty() {
		fmt.Fprintln(out, "No plan is in force; the first one takes about 10 s.")
	}
	if err := machine.Apply(layout); err != nil {
		return err
	}
	fmt.Fprintf(out, "Throughput gain over no partitioning: %+.1f%% (simulated)\n", 100*(machine.Throughput()/twin.Throughput()-1))
	return nil
}

// findings puts into words what is new in a status, apart from the loop's decisions.
func findings(was, now status.Status) (told []string) {
	for _, w := range now.Workloads {
		before, known := was.Workload(w.Name)
		if !known {
			told = append(told, fmt.Sprintf("found %s: %s, %.1f CPUs", w.Name, view.Members(w), w.CPUs))
		}
		swept := func(w status.Workload) bool {
			return w.Curve != nil && (w.Curve.Origin == status.FromSweep || w.Curve.Origin == status.FromPlacements)
		}
		if swept(w) && !swept(before) {
			ipc := w.Curve.IPC
			told = append(told, fmt.Sprintf("probed %s: IPC %.2f on 1 way, %.2f on all %d", w.Name, ipc[0], ipc[len(ipc)-1], len(ipc)))
		}
		if w.Sharing != nil && before.Sharing == nil {
			told = append(told, fmt.Sprintf("probed %s: %s", w.Name, view.Sharing(*w.Sharing)))
		}
	}
	if now.Activity == status.Verifying && was.Activity != now.Activity {
		told = append(told, "comparing progress with and without the plan")
	}
	return told
}

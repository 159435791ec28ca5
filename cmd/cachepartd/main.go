// Command cachepartd sizes each busy workload's share of the last-level cache from measurement.
package main

import (
	"context"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/cli/about"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/config"
)

func main() {
	// A panic or the watchdog would otherwise end with status 2, which tells systemd not to restart.
	debug.SetTraceback("crash")
	// The loop is one goroutine with a small heap. By default each collection would wake every CPU of the host,
	// and even two workers spin while they wait for each other.
	runtime.GOMAXPROCS(1)
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(200)
	}
	root := &cobra.Command{
		Use:   "cachepartd",
		Short: "Partition the last-level cache by measuring what each workload gains from it",
		Long: `Measure how each busy workload's speed depends on last-level cache ways, place the
workloads on L3 domains, and give them cache masks through resctrl. A plan that
measures slower than no partitioning is withdrawn. With --masks optional, a host
without resctrl is managed by placement alone; --simulate then shows such a host.

SIGTERM undoes every change, and SIGHUP reloads the configuration. The systemd unit
sends SIGUSR1 when 'check-config' has refused a reload, so that the status says so.

Settings come from /etc/cachepartd/config.yaml, then CACHEPARTD_KEY variables, then
flags, and the later source wins. Each flag but --config is also a key of that file,
with _ for -. The example file explains those keys that have no flag.

'cachepartctl doctor' says what this host can do, and 'cachepartctl status' what
the daemon does.

Exit status: 0 done, 1 failed, 2 bad usage or configuration.`,
		Example: `  cachepartd --simulate --duration 20s
  cachepartd --dry-run`,
		Version: about.Version(),
		Args:    cobra.NoArgs,
		RunE:    run,
	}
	config.AddFlags(root.Flags())
	root.AddCommand(cleanupCommand(), checkConfigCommand())
	// Cobra does not wrap the meanings of flags.
	root.SetUsageTemplate(strings.ReplaceAll(root.UsageTemplate(), ".FlagUsages", ".FlagUsagesWrapped 100"))
	addManual(root)
	os.Exit(exit.Run(root))
}

func run(command *cobra.Command, _ []string) error {
	signal.Ignore(syscall.SIGPIPE) // a closed log must not end the daemon before it has undone its changes
	ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	s, err := newService(command.Flags())
	if err != nil {
		return exit.BadInput(err)
	}
	defer s.logs.Close()
	if err := api.LinkSocket(s.Config.Socket); err != nil {
		s.Log.Warn("users who cannot read the configuration must give --socket", "error", err)
	}
	if s.Config.Duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.Config.Duration)
		defer cancel()
	}
	if s.Config.Simulate {
		return simulate(ctx, s, command.OutOrStdout())
	}
	return manage(ctx, s)
}

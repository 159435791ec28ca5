package main

import (
	"fmt"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/selftest"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

func selftestCommand() *cobra.Command {
	const shortest = 100 * time.Millisecond // each of the 16 windows must outlast a scheduler tick
	var asJSON bool
	var options selftest.Options
	command := &cobra.Command{
		Use:   "selftest",
		Short: "Prove that this host's cache masks and events work",
		Long: `Run a cache-hungry load beside a streaming one on two cores of one L3. Show
whether a mask limits occupancy, whether the miss event follows the mask, how
long the cache takes to turn over, and what partitioning wins for that pair.

The masks pass if the hungry load's occupancy follows its mask. The events pass if
a small mask raises its misses. A very large cache may need a longer --for.
A command of your own gets one CPU, and must work until it is killed.

Run it as root on a quiet host, with the daemon stopped. It undoes everything.
The record names no host or user, so it can go in a bug report.

The exit status is 0 only if both masks and events are shown to work.`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if options.Length < shortest {
				return exit.BadInput(fmt.Errorf("--for must be at least %v", shortest))
			}
			proc, err := threads.NewFS("/proc")
			if err != nil {
				return err
			}
			ctx, stop := signal.NotifyContext(command.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			record, err := selftest.Run(ctx, proc, topology.Sys, options)
			if err != nil {
				return err
			}
			record.Version = command.Root().Version
			if err := show(command.OutOrStdout(), record, asJSON); err != nil || record.Passed {
				return err
			}
			return exit.ErrReported
		},
	}
	flags := command.Flags()
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	flags.DurationVar(&options.Length, "for", 48*time.Second, "how long to measure")
	flags.StringVar(&options.Hungry, "hungry", "", "a shell command in place of the cache-hungry loop")
	flags.StringVar(&options.Streaming, "streaming", "", "a shell command in place of the streaming loop")
	return command
}

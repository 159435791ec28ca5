package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/prometheus/procfs"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/fixed"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/linux"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

func checkConfigCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check-config [FILE]",
		Short: "Check the configuration, and name any key at fault",
		Long: `Read FILE, the environment and the flags as the daemon would, and change nothing.
FILE is ` + config.DefaultPath + ` unless it is given.

The exit status is 2 if the daemon would refuse them, or if their reservations and
limits would not all fit this host at once. A value that is allowed but is likely
a mistake gets a warning, and the exit status stays 0.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error { return exit.BadInput(checkConfig(command, args)) },
	}
	config.AddFlags(command.Flags())
	command.Flags().Int("pid", 0, "Take the flags and the environment from the running daemon with this process ID.")
	return command
}

func checkConfig(command *cobra.Command, args []string) error {
	flags := command.Flags()
	environ, err := adoptDaemon(flags)
	if err != nil {
		return err
	}
	if len(args) > 0 {
		_ = flags.Set("config", args[0]) // takes any text
	}
	settings, warnings, err := config.LoadWithWarnings(flags, environ)
	if err != nil {
		return err
	}
	found, err := checkFit(settings)
	if err != nil {
		return err
	}
	for _, warning := range append(warnings, found.warnings...) {
		command.PrintErrln("warning:", printable.Text(warning))
	}
	path, _ := flags.GetString("config")
	fmt.Fprintln(command.OutOrStdout(), verdict(path, settings))
	if found.unknown != "" {
		fmt.Fprintln(command.OutOrStdout(), "whether its reservations and limits fit cannot be told here:", found.unknown)
	}
	return nil
}

// adoptDaemon returns the environment to check. With --pid that is the daemon's, whose flags it also sets, since
// a drop-in of the unit may have changed both.
func adoptDaemon(flags *pflag.FlagSet) (environ []string, err error) {
	if !flags.Changed("pid") {
		return os.Environ(), nil
	}
	pid, _ := flags.GetInt("pid")
	daemon, err := procfs.NewProc(pid)
	if err != nil {
		return nil, fmt.Errorf("there is no process %d; give --pid that of a running cachepartd", pid)
	}
	arguments, argumentsErr := daemon.CmdLine()
	environ, environErr := daemon.Environ()
	if err := errors.Join(argumentsErr, environErr); err != nil {
		return nil, fmt.Errorf("%w; --pid needs root", err)
	}
	isDaemon := len(arguments) > 0 && strings.Contains(arguments[0], "cachepartd")
	if !isDaemon {
		return nil, fmt.Errorf("process %d is no cachepartd; give --pid that of the daemon", pid)
	}
	return environ, flags.Parse(arguments[1:])
}

func verdict(path string, settings config.Config) string {
	_, err := os.Stat(config.DefaultPath)
	if path == "" && err != nil {
		return "there is no " + config.DefaultPath + ", so the defaults apply"
	}
	return fmt.Sprintf("%s is valid; rules: %d", cmp.Or(path, config.DefaultPath), len(settings.Rules))
}

// fit is what this host says of settings that it does not rule out.
type fit struct {
	warnings []string
	unknown  string // why the reservations and limits could not be held against it
}

// checkFit holds the guarantees against this host. A min_ways that is too large is only a warning, since one
// file may serve hosts with different caches, and the daemon plans without it.
func checkFit(settings config.Config) (fit, error) {
	if !settings.HasAllotments() && !settings.HasMinWays() {
		return fit{}, nil
	}
	machine, err := readCaches()
	if err != nil {
		machine.Obstacle = err.Error()
	}
	found := fit{warnings: fixed.OversizedMinWays(machine, settings)}
	switch {
	case !settings.HasAllotments():
		return found, nil
	case machine.Obstacle != "":
		found.unknown = machine.Obstacle
		return found, nil
	}
	return found, fixed.Check(machine, settings)
}

func readCaches() (host.Machine, error) {
	proc, err := threads.NewFS("/proc")
	if err != nil {
		return host.Machine{}, err
	}
	return linux.New(linux.Options{Proc: proc, Sys: topology.Sys}).Caches()
}

package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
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
The exit status is 2 if the daemon would refuse them, or if their reservations and limits
would not all fit this host at once.`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			path := command.Flag("config").Value
			if len(args) > 0 {
				_ = path.Set(args[0]) // takes any text
			}
			settings, err := config.Load(command.Flags(), os.Environ())
			if err != nil {
				return exit.BadInput(err)
			}
			caveat, err := checkFit(settings)
			if err != nil {
				return exit.BadInput(err)
			}
			verdict := fmt.Sprintf("%s is valid; rules: %d", cmp.Or(path.String(), config.DefaultPath), len(settings.Rules))
			if _, err := os.Stat(config.DefaultPath); path.String() == "" && err != nil {
				verdict = "there is no " + config.DefaultPath + ", so the defaults apply"
			}
			_, err = fmt.Fprintln(command.OutOrStdout(), verdict+caveat)
			return err
		},
	}
	config.AddFlags(command.Flags())
	return command
}

// checkFit holds the reservations and limits against this host. Where that cannot tell, it returns a line that says so.
func checkFit(settings config.Config) (caveat string, err error) {
	if !settings.HasAllotments() {
		return "", nil
	}
	machine, err := readCaches()
	if err != nil {
		machine.Obstacle = err.Error()
	}
	if machine.Obstacle != "" {
		return "\nwhether its reservations and limits fit cannot be told here: " + machine.Obstacle, nil
	}
	return "", fixed.Check(machine, settings)
}

func readCaches() (host.Machine, error) {
	proc, err := threads.NewFS("/proc")
	if err != nil {
		return host.Machine{}, err
	}
	return linux.New(linux.Options{Proc: proc, Sys: topology.Sys}).Caches()
}

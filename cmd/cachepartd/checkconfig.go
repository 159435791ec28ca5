package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/config"
)

func checkConfigCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check-config [FILE]",
		Short: "Check the configuration, and name any key at fault",
		Long: `Read FILE, the environment and the flags as the daemon would, and change nothing.
FILE is ` + config.DefaultPath + ` unless it is given.
The exit status is 2 if the daemon would refuse them.`,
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
			verdict := fmt.Sprintf("%s is valid; rules: %d", cmp.Or(path.String(), config.DefaultPath), len(settings.Rules))
			if _, err := os.Stat(config.DefaultPath); path.String() == "" && err != nil {
				verdict = "there is no " + config.DefaultPath + ", so the defaults apply"
			}
			_, err = fmt.Fprintln(command.OutOrStdout(), verdict)
			return err
		},
	}
	config.AddFlags(command.Flags())
	return command
}

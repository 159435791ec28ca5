// Package exit maps errors to the exit status of both programs:
// 0 done, 1 failed, 2 bad usage, configuration or input.
package exit

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

// ErrReported is a failure that the command's output has explained already.
var ErrReported = errors.New("failed")

type badInput struct{ error }

func (b badInput) Unwrap() error { return b.error }

// BadInput marks err as the user's to correct. It passes nil through.
func BadInput(err error) error {
	if err == nil {
		return nil
	}
	return badInput{err}
}

// Run executes the command, prints any error to its standard error and returns the exit status.
// Whatever cobra refuses before a command's RunE starts is bad usage.
func Run(root *cobra.Command) int {
	started := false
	cobra.EnableCaseInsensitive = true
	root.SilenceErrors, root.SilenceUsage = true, true
	root.PersistentPreRunE = func(command *cobra.Command, _ []string) error {
		err := errors.Join(command.ValidateRequiredFlags(), command.ValidateFlagGroups())
		started = err == nil
		return err
	}
	command, err := root.ExecuteC()
	if err == nil {
		return 0
	}
	if errors.Is(err, ErrReported) {
		return 1
	}
	fmt.Fprintf(root.ErrOrStderr(), "%s: %s\n", root.Name(), printable.Lines(err.Error()))
	if !started {
		fmt.Fprintf(root.ErrOrStderr(), "See '%s --help'.\n", command.CommandPath())
		return 2
	}
	if errors.As(err, new(badInput)) {
		return 2
	}
	return 1
}

// Command cachepartctl inspects a running cachepartd, and plans and solves offline.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/api"
	"github.com/cachepartd/cachepartd/internal/cli/about"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
)

func main() {
	root := &cobra.Command{
		Use:   "cachepartctl",
		Short: "Inspect a running cachepartd, and plan or solve offline",
		Long: `Inspect or pause a running cachepartd, check a host, and plan or solve offline.
Start with 'doctor', which needs no daemon, and then 'status'.

Exit status: 0 done, 1 failed, 2 bad usage or input.`,
	}
	var client api.Client
	root.PersistentFlags().StringVar((*string)(&client), "socket", "", "the daemon's control socket (default: this user's, or the system's)")
	root.AddCommand(
		doctorCommand(), selftestCommand(), statusCommand(&client), topCommand(&client), explainCommand(&client), curvesCommand(&client),
		pauseCommand(&client), resumeCommand(&client), planCommand(), solveCommand(), experimentCommand())
	about.Add(root, "1")
	os.Exit(exit.Run(root))
}

package main

import (
	"io"
	"math/rand/v2"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/aa"
	"github.com/cachepartd/cachepartd/internal/aa/solvefile"
	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
)

func solveCommand() *cobra.Command {
	var (
		algorithm string
		seed      uint64
		asJSON    bool
	)
	command := &cobra.Command{
		Use:   "solve FILE",
		Short: "Assign threads to servers and allocate their resources, for the most utility",
		Long: `Solve an abstract assign-and-allocate problem. FILE is JSON, or - for standard input:

  {"servers": 2, "capacity": 3,
   "threads": [{"name": "a", "utility": [0, 4, 6, 7]}]}

A utility is given for 0 to capacity units, and never decreases. For unequal servers, give
"capacities": [3, 2] instead. For several resources, make each capacity a list, and nest the
utility with one level for each resource.

Algorithms:
  best            aanc or aamr, then improved; exact on small problems
  greedy, fast    the paper's Algorithms 1 and 2, for concave utilities
  aanc            Algorithm 2 for any utilities of one resource
  aamr            the paper's Algorithm 3, for several resources
  uu, ur, ru, rr  baselines: uniform or random servers, then amounts

The upper bound is the optimum if all servers were one pool. On equal servers,
greedy and fast reach at least 0.828 of it, and aanc at least half.

` + whereTheSamplesAre + " There, docs/solve.md has the details.",
		Example: `  cachepartctl solve docs/samples/made-up-servers.json
  cachepartctl solve docs/samples/made-up-servers.json --json`,
		Args: cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			report, err := solveFile(args[0], command.InOrStdin(), algorithm, seed)
			if err != nil {
				return exit.BadInput(err)
			}
			if asJSON {
				return report.WriteJSON(command.OutOrStdout())
			}
			return report.WriteTable(command.OutOrStdout())
		},
	}
	command.Flags().StringVar(&algorithm, "algorithm", "best", "the algorithm's `name`: greedy, fast, aanc, aamr, best, uu, ur, ru or rr")
	command.Flags().Uint64Var(&seed, "seed", 1, "seeds the random baselines ur, ru and rr")
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func solveFile(path string, stdin io.Reader, algorithm string, seed uint64) (solvefile.Report, error) {
	solve, err := aa.ByName(algorithm)
	if err != nil {
		return solvefile.Report{}, err
	}
	text, err := textfile.Read(path, stdin, solvefile.MaxBytes)
	if err != nil {
		return solvefile.Report{}, err
	}
	problem, err := solvefile.Parse(text)
	if err != nil {
		return solvefile.Report{}, inFile(path, err)
	}
	solution, err := solve(problem.MultiProblem, rand.New(rand.NewPCG(seed, 0)))
	if err != nil {
		return solvefile.Report{}, inFile(path, err)
	}
	return problem.Report(solution), nil
}

package main

import (
	"errors"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/cachepartd/cachepartd/internal/cli/exit"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/planner"
	"github.com/cachepartd/cachepartd/internal/planner/fleet"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

type planFlags struct {
	options   planner.Options
	machine   planfile.Machine
	maxLoss   planfile.Share
	shareable string
	programs  []string
	json      bool

	maxMoves    int
	minMoveGain float64
}

func planCommand() *cobra.Command {
	var f planFlags
	command := &cobra.Command{
		Use:   "plan FILE...",
		Short: "Plan masks for given curves, or moves of pods between nodes, offline",
		Long: `Plan which L3 domain and which ways each thread gets, and predict the gain with a model.
Nothing on this host is read or changed.

FILE, or standard input for "-", is JSON with a machine and its threads:

  {"machine": {"domains": 2, "cores_per_domain": 8,
               "ways": 4, "classes": 7},
   "threads": [{"name": "a", "ipc": [0.5, 0.6, 0.9, 1],
                "mpki": [12, 9, 2, 1]}]}

or CSV with the columns program, ways, ipc and mpki, for a machine given by flags.
With JSON, flags override the file. Where threads have a "domain" and a "mask", the
plan starts from those, so 'cachepartctl curves --json' replays a live host's decision.
A CSV file may skip way counts, and may have columns such as weight and demand.

A thread is what is placed and given ways as one, so it may be a workload of many CPUs.
Its speed is 1 when it is alone on a whole cache, and the flags for costs and gains
are in that unit. The objective throughput is the sum of weight x demand x speed.
The objective fairness lowers the worst slowdown first, and then raises that sum.

Several files, or a directory of them, are one node each, named after the file or
else its folder. Then plan recommends which pods to move where, best first. A file is
what 'cachepartctl curves --json' writes on that node, or the daemon's curves.json.
Flags override every file. Up to 1,000 nodes and 100,000 threads are read.

` + whereTheSamplesAre + " There, docs/planner.md lists every field.",
		Example: `  cachepartctl plan docs/samples/made-up-host.json
  cachepartctl plan docs/samples/made-up-host.json --max-loss 1%
  cachepartctl plan docs/samples/made-up-curves.csv --domains 2
  cachepartctl plan docs/samples/made-up-node-*.json`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(command *cobra.Command, args []string) (err error) {
			var report interface{ Text() string }
			if len(args) > 1 || fleet.IsDirectory(args[0]) {
				report, err = f.planFleet(command, args)
			} else {
				report, err = f.plan(command, args[0])
			}
			if err != nil {
				return exit.BadInput(err)
			}
			return show(command.OutOrStdout(), report, f.json)
		},
	}
	flags := command.Flags()
	flags.SortFlags = false
	flags.BoolVar(&f.json, "json", false, "print JSON")
	flags.StringVar((*string)(&f.options.Objective), "objective", string(planner.Throughput), "what to plan for: throughput or fairness")
	flags.BoolVar(&f.options.Refine, "refine", true, "improve on the paper's algorithm AANC by a search; --refine=false gives plain AANC, which may disregard min_speed")
	flags.Var(&f.maxLoss, "max-loss", "most speed that a thread without a max_loss of its own may lose against no partitioning, as 0.1 or 10% (default: no limit)")
	flags.StringSliceVar(&f.programs, "programs", nil, "plan only these `names`, separated by commas; repeat a name for more threads")
	flags.IntVar(&f.machine.Domains, "domains", 1, "L3 caches of the machine")
	flags.Float64Var(&f.machine.CoresPerDomain, "cores-per-domain", 0, "`cores` in each domain (default: just enough)")
	flags.IntVar(&f.machine.Ways, "ways", 0, "ways of each cache; longer curves are cut (default: as many as the curves have)")
	flags.IntVar(&f.machine.Classes, "classes", fleet.DefaultClasses, "most different masks that each domain may use")
	flags.IntVar(&f.machine.MinBits, "min-bits", 1, "fewest ways in a mask")
	flags.StringVar(&f.shareable, "shareable", "", "`mask` of the ways shared with I/O, such as 0x600; they go to the class that needs cache least")
	flags.BoolVar(&f.options.CrossNode, "cross-node", false, "let threads leave the NUMA node of their present domain")
	flags.Float64Var(&f.options.MoveCost, "move-cost", 0.005, "`speed` that a move to another domain must win")
	flags.Float64Var(&f.options.CrossNodeCost, "cross-node-cost", 0.03, "`speed` that a move to another NUMA node must win on top of --move-cost")
	flags.Float64Var(&f.options.MinGain, "min-gain", 0.02, "`speed` that new masks must win, after move costs, over legal masks in the file")
	flags.IntVar(&f.maxMoves, "max-moves", 0, "with several nodes, move at most this many `pods` (default: no limit)")
	flags.Float64Var(&f.minMoveGain, "min-move-gain", 0.05, "with several nodes, the `speed` that each move of a pod must win; a swap is two moves")
	return command
}

func (f *planFlags) planFleet(command *cobra.Command, paths []string) (fleet.Report, error) {
	// Below this, the planner's search and rounding could pass for a gain.
	const leastGain = 0.001
	given := command.Flags().Changed
	switch {
	case given("programs"):
		return fleet.Report{}, errors.New("--programs chooses from one file; leave it out with several nodes")
	case f.maxMoves < 0:
		return fleet.Report{}, fmt.Errorf("--max-moves is %d; give 0 or more", f.maxMoves)
	case !(f.minMoveGain >= leastGain):
		return fleet.Report{}, fmt.Errorf("--min-move-gain is %v; give at least %v, where 1 is a CPU at full speed", f.minMoveGain, leastGain)
	case !given("max-moves"):
		f.maxMoves = math.MaxInt
	}
	nodes, err := fleet.Read(paths, command.InOrStdin())
	if err != nil {
		return fleet.Report{}, err
	}
	for i := range nodes {
		if err := f.describe(&nodes[i].File, false, given); err != nil {
			return fleet.Report{}, err
		}
		f.override(&nodes[i].File.Options, given)
	}
	return fleet.Plan(nodes, fleet.Options{Planner: f.options, MinGain: f.minMoveGain, MaxMoves: f.maxMoves})
}

func (f *planFlags) plan(command *cobra.Command, path string) (planfile.Report, error) {
	given := command.Flags().Changed
	if given("max-moves") || given("min-move-gain") {
		return planfile.Report{}, errors.New("--max-moves and --min-move-gain are for moves between nodes; give a file for each node")
	}
	text, err := textfile.Read(path, command.InOrStdin(), planfile.MaxBytes)
	if err != nil {
		return planfile.Report{}, err
	}
	var file planfile.File
	var unused []string
	csv := !planfile.IsJSON(path, text)
	if csv {
		file, unused, err = planfile.ParseCSV(text)
	} else {
		file, err = planfile.ParseJSON(text)
	}
	if err != nil {
		return planfile.Report{}, inFile(path, err)
	}
	noteUnused(command.ErrOrStderr(), unused)
	if err := f.describe(&file, csv, given); err != nil {
		return planfile.Report{}, err
	}
	f.override(&file.Options, given)
	return file.Plan(f.options)
}

// override lets a flag that is given override the file, and the file a flag's default.
func (f *planFlags) override(file *planfile.Options, given func(flag string) bool) {
	dropIf(given("objective"), &file.Objective)
	dropIf(given("refine"), &file.Refine)
	dropIf(given("cross-node"), &file.CrossNode)
	dropIf(given("move-cost"), &file.MoveCost)
	dropIf(given("cross-node-cost"), &file.CrossNodeCost)
	dropIf(given("min-gain"), &file.MinGain)
	if given("max-loss") {
		file.MaxLoss = &f.maxLoss
	}
}

func dropIf[T any](drop bool, option **T) {
	if drop {
		*option = nil
	}
}

// describe applies the flags for the threads and the machine. With CSV their defaults count too.
func (f *planFlags) describe(file *planfile.File, csv bool, given func(flag string) bool) (err error) {
	if given("programs") {
		if err := file.Choose(f.programs); err != nil {
			return fmt.Errorf("--programs: %w", err)
		}
	}
	if given("shareable") {
		if file.Machine.Shareable, err = cbm.Parse(f.shareable); err != nil {
			return fmt.Errorf("--shareable: %w", err)
		}
	}
	if given("ways") {
		file.SetWays(f.machine.Ways)
	}
	if csv || given("domains") {
		file.Machine.Domains = f.machine.Domains
	}
	if csv || given("classes") {
		file.Machine.Classes = f.machine.Classes
	}
	if given("min-bits") {
		file.Machine.MinBits = f.machine.MinBits
	}
	if given("cores-per-domain") {
		file.Machine.CoresPerDomain = f.machine.CoresPerDomain
	} else if csv {
		file.Machine.CoresPerDomain = file.EnoughCores()
	}
	return nil
}

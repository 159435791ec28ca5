// Package aa solves the assign-and-allocate problem: put each thread on one server and divide
// each server's resources among its threads, so that the total utility is greatest.
//
// The algorithms are those of Lai, Fan, Zhang, Zhang, Liu and Zhou, "Utility Optimal Thread
// Assignment and Resource Allocation in Multi-Server Systems"; Best improves on them.
// Every function is deterministic, leaves its arguments unchanged, and fails only on a
// problem that is malformed or too large.
//
// The problem is NP-hard. The paper's guarantees of 0.828 and 1/2 hold on equal servers only, because
// their proofs need every share to fit an empty server. Five threads that each need 2 units, on one
// server of 2 and eight of 1, have a bound of 5 and an optimum of 1. On unequal servers the solutions
// are still feasible, and the bound is still a bound.
//
// Where the paper leaves a choice, these are the ones made:
//
//   - No thread's super-optimal share includes a unit that gains nothing, or exceeds the largest capacity.
//   - Of equal threads or servers, the first in the input goes first. Greedy takes the server with the
//     most room, and AAMR the first that fits.
//   - A thread whose share is 0 has no slope, and comes last in the order by slope.
package aa

import "fmt"

// Thread is a name for messages and a nondecreasing, nonnegative utility.
type Thread struct {
	Name string
	// Utility is given at 0 to capacity units, for the largest capacity of any server.
	// In a MultiProblem it is a table in row-major order: the last resource varies fastest.
	Utility []float64
}

// Blame puts the thread's name before the error, or its index if it has no name.
func (t Thread) Blame(index int, err error) error {
	if t.Name == "" {
		return fmt.Errorf("thread %d: %w", index, err)
	}
	return fmt.Errorf("thread %.200q: %w", t.Name, err)
}

// Problem has one type of resource.
type Problem struct {
	Capacities []int // one for each server; they may be unequal
	Threads    []Thread
}

// Solution gives each thread's server and amount, in the order of the threads.
type Solution struct {
	Server, Amount []int
	Utility        float64
	// UpperBound is the super-optimal utility: the optimum if all servers were pooled,
	// and no thread got more than the largest capacity.
	UpperBound float64
	// Optimal is set if no solution is better. If it is not set, that is unknown.
	Optimal bool
}

// MultiProblem has any number of resource types.
type MultiProblem struct {
	Capacities [][]int // by server, then by resource
	Threads    []Thread
}

// MultiSolution is a Solution with an amount for each thread and resource.
type MultiSolution struct {
	Server              []int
	Amount              [][]int
	Utility, UpperBound float64
	Optimal             bool
}

// Multi returns the same problem as a MultiProblem. The two share their memory.
func (p Problem) Multi() MultiProblem {
	return MultiProblem{Capacities: singletons(p.Capacities), Threads: p.Threads}
}

// Multi returns the same solution as a MultiSolution. The two share their memory.
func (s Solution) Multi() MultiSolution {
	return MultiSolution{s.Server, singletons(s.Amount), s.Utility, s.UpperBound, s.Optimal}
}

func singletons(values []int) [][]int {
	lists := make([][]int, len(values))
	for i := range values {
		lists[i] = values[i : i+1 : i+1]
	}
	return lists
}

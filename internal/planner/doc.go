// Package planner turns curves and a machine into domains, classes and masks.
// It is pure and deterministic: the same input gives the same plan.
//
// # The sharing model
//
// A miss evicts a random line of its class. So the members of a class hold its ways in proportion to
// their misses per cycle, times their demand, at the occupancy that they reach. Predict solves for that
// fixed point. A thread's speed is its IPC at that occupancy over its IPC with all ways, times the
// share of its demand that the domain's cores can meet. The model leaves out memory bandwidth, remote
// memory, shared data, SMT, prefetching and I/O traffic.
//
// # The search
//
//  1. The paper's AANC places the threads and gives them ways (start.go). Its "no ways" means a common
//     class, and a thread's utility is its gain over half a way there. The hungriest threads get
//     classes of their own while classes last. Without Options.Refine this is all, under either objective.
//  2. Simulated annealing, on up to four domains at a time, moves and swaps threads between classes and
//     domains (anneal.go, moves.go). Each grouping is rated at its best widths, which a knapsack finds
//     (divide.go). Families are also tried whole in other domains (refine.go).
//  3. The classes are ordered so that each keeps as many of its present ways as it can (masks.go).
//
// Fairness takes two searches. The first lowers the worst slowdown. The second raises the throughput,
// with no thread slower than that.
//
// The search is a heuristic: where guarantees barely fit, it may refuse some that could be met.
//
// # What every plan keeps to
//
//   - A domain's masks are contiguous, at least MinBits wide, equal or disjoint, at most Classes different
//     ones, and cover all of its ways. Where partitioning wins nothing there is one class.
//   - No mask ends inside a run of shareable ways. The longest run goes to the class whose members gain
//     least from cache, even if that class must be widened for it.
//   - A domain's demand and headroom exceed its cores by at most Slack. Threads that do not fit are
//     spread in proportion to cores. Neither a cache gain nor a guarantee makes that balance worse.
//   - A family that is together is split only to fit, or for a gain above the costs in cost.go.
//     One that is spread already is not gathered.
//   - MinWays always holds: in a class of the thread's own, or by the model in a shared one.
//     MinSpeed only has a price, so a plan may just miss it.
package planner

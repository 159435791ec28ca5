package aa

import "slices"

// maxPlacementSteps limits threads² x servers, which is what AAMR's placement takes at worst.
const maxPlacementSteps = 1_000_000_000

// AAMR is the paper's Algorithm 3, for any number of resources. The tables need not be concave.
// It has no guarantee, except that it is optimal on one server.
func AAMR(p MultiProblem) (MultiSolution, error) { //nolint:revive // the paper's name
	in, err := newInstance(p, checkPlacementSize)
	if err != nil {
		return MultiSolution{}, err
	}
	return in.multi(in.solution(in.algorithm3())), nil
}

func checkPlacementSize(p MultiProblem) error {
	threads := int64(len(p.Threads))
	if steps := threads * threads * int64(len(p.Capacities)); steps > maxPlacementSteps {
		return tooLarge("threads x threads x servers is %d, and the limit of aamr is %d; split it, or use best for one resource", steps, maxPlacementSteps)
	}
	return nil
}

// algorithm3 places whole shares first: room only shrinks, so one that does not fit never will.
// The paper does not say which server gets a share that fits several. Here the first does.
func (in *instance) algorithm3() assignment {
	a := newAssignment(len(in.share))
	rooms := make([][]int, len(in.capacities)) // by server, then by resource
	shares := make([][]int, len(in.share))     // by thread, then by resource
	for j, capacity := range in.capacities {
		rooms[j] = slices.Clone(capacity)
	}
	place := func(thread, server int) {
		a.server[thread] = server
		a.cell[thread] = in.clip(shares[thread], rooms[server])
		for r, amount := range in.amounts(a.cell[thread]) {
			rooms[server][r] -= amount
		}
	}
	var unfull []int // the paper's word for threads that get less than their share
	for _, i := range in.byUtility() {
		shares[i] = in.amounts(in.share[i])
		server := slices.IndexFunc(rooms, func(room []int) bool { return fits(shares[i], room) })
		if server >= 0 {
			place(i, server)
		} else {
			unfull = append(unfull, i)
		}
	}
	for len(unfull) > 0 {
		best, next, server := -1.0, 0, 0
		for k, i := range unfull {
			for j, room := range rooms {
				if utility := in.tables[i][in.clip(shares[i], room)]; utility > best {
					best, next, server = utility, k, j
				}
			}
		}
		place(unfull[next], server)
		unfull = slices.Delete(unfull, next, next+1)
	}
	return a
}

// clip returns the cell of as much of the share as there is room for.
func (g grid) clip(share, room []int) int {
	cell := 0
	for r, amount := range share {
		cell += min(amount, room[r]) * g.stride[r]
	}
	return cell
}

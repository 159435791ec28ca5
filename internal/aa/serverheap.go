package aa

import "container/heap"

// serverHeap has the server with the most room on top, and of several such the first.
type serverHeap []vacancy

type vacancy struct{ server, room int }

func newServerHeap(capacities [][]int) *serverHeap {
	servers := make(serverHeap, len(capacities))
	for j, capacity := range capacities {
		servers[j] = vacancy{j, capacity[0]}
	}
	heap.Init(&servers)
	return &servers
}

func (h *serverHeap) mostRoom() int { return (*h)[0].room }

// take gives as much of the wanted amount as the top server has.
func (h *serverHeap) take(wanted int) (server, amount int) {
	top := &(*h)[0]
	server = top.server
	amount = min(wanted, top.room)
	top.room -= amount
	heap.Fix(h, 0)
	return server, amount
}

func (h *serverHeap) Len() int      { return len(*h) }
func (h *serverHeap) Swap(i, j int) { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *serverHeap) Push(item any) { *h = append(*h, item.(vacancy)) }

func (h *serverHeap) Less(i, j int) bool {
	a, b := (*h)[i], (*h)[j]
	if a.room != b.room {
		return a.room > b.room
	}
	return a.server < b.server
}

func (h *serverHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

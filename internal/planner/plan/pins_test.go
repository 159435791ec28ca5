package plan

import (
	"testing"

	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/model"
)

func TestCorePins(t *testing.T) {
	of := cpuset.Of
	cores := []cpuset.Set{of(0, 4), of(1, 5), of(2, 6)}
	threads := []model.Thread{{CPU: 0}, {CPU: 4}, {CPU: 5}}
	for i := range threads {
		threads[i].TID = i
	}
	pins := corePins(cores, of(), threads)
	if got := [3]cpuset.Set{pins[threads[0].ThreadRef], pins[threads[1].ThreadRef], pins[threads[2].ThreadRef]}; got != [3]cpuset.Set{of(0), of(2), of(5)} {
		t.Errorf("got %v", got)
	}
	if pins := corePins(cores, of(0, 1, 2, 6), threads); pins != nil {
		t.Errorf("three threads were pinned to two free CPUs: %v", pins)
	}
}

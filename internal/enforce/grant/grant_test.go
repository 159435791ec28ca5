package grant

import (
	"testing"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
	"github.com/cachepartd/cachepartd/internal/observe"
)

func TestThreadsAtHomeStayPinnedWhileOthersReturn(t *testing.T) {
	m := host.Machine{Domains: []host.Domain{{CPUs: cpuset.Of(0, 1)}, {CPUs: cpuset.Of(2, 3)}}}
	steady := func(domain, home int) *observe.Workload {
		return &observe.Workload{Steady: true, Busy: []*observe.Thread{{Domain: domain, Home: home, Allowed: cpuset.All()}}}
	}
	away, atHome := steady(1, 0), steady(1, 1)
	open, lifted := &Set{Of: map[*observe.Workload]Grant{away: {}, atHome: {}}}, map[*observe.Workload]bool{away: true, atHome: true}
	home := open.Homeward(m, lifted)
	for w := range lifted {
		if thread := w.Busy[0]; home.Of[w].Pin.Of(thread) != m.Domains[thread.Home].CPUs {
			t.Errorf("a thread of domain %d is pinned to %q", thread.Home, home.Of[w].Pin.Of(thread))
		}
	}
	if away.Busy[0].Domain = 0; open.Homeward(m, lifted) != nil {
		t.Error("there are pins although no thread has to move")
	}
}

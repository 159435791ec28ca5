package controller

import (
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host/sim"
)

func guest(domains, cores int) sim.Shape {
	s := shape(domains, cores)
	s.NoResctrl = true
	return s
}

func masks(choice string) func(*Options) { return func(o *Options) { o.Config.Masks = choice } }

func teams(s sim.Shape) func() *sim.Host {
	return jobs(s,
		sim.Job{Program: sim.Hungry("team", ways), Cgroup: "team", Threads: 4, Shares: true},
		sim.Job{Program: sim.Cliff("pool", ways), Cgroup: "pool", Threads: 32, Active: 3, Shares: true},
		sim.Job{Program: sim.Streaming("stream-1", ways), Domains: []int{0}},
		sim.Job{Program: sim.Streaming("stream-2", ways), Domains: []int{1}},
		sim.Job{Program: sim.Streaming("stream-3", ways), Domains: []int{2}},
	)
}

func TestX(t *testing.T) {
	r := newRig(t, teams(guest(3, 5)), masks(config.MasksOptional))
	t.Log(r.run(30*time.Second), r.run(600*time.Second), r)
}

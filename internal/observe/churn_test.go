package observe

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/config"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/sim"
)

// churn is a host whose processes start, exit, call execve and change cgroups at random.
type churn struct {
	*sim.Host
	random  *rand.Rand
	cgroups map[int]uint64 // by PID
	born    map[int]time.Time
	counted time.Duration // in the last samples
}

func (c *churn) moveToAnyCgroup(p *sim.Process) {
	c.cgroups[p.PID] = 1 + c.random.Uint64N(4)
	p.Thread.Cgroup = fmt.Sprintf("/unit-%d.service", c.cgroups[p.PID])
}

func (c *churn) change() {
	programs := []sim.Program{sim.Hungry("hungry", 11), sim.Streaming("stream", 11), sim.Light("light", 11)}
	program, event := programs[c.random.IntN(len(programs))], c.random.IntN(8)
	if len(c.Running) < 3 || event == 0 {
		p := c.StartJob(sim.Job{Program: program, Threads: 1 + c.random.IntN(3)})
		c.born[p.PID] = c.Now()
		c.moveToAnyCgroup(p)
		return
	}
	switch p := c.Running[c.random.IntN(len(c.Running))]; event {
	case 1:
		c.Stop(p)
	case 2:
		c.moveToAnyCgroup(p)
	case 3:
		p.Members[0].Name, p.Members[0].Program, p.Thread.Program = program.Name, program, "/usr/bin/"+program.Name
	}
}

// Count adds what only the BPF program can tell. No process has an ancestor that can be read.
func (c *churn) Count() ([]host.Sample, error) {
	samples, err := c.Host.Count()
	c.counted = 0
	for i := range samples {
		s := &samples[i]
		s.Cgroup, s.Young = c.cgroups[s.PID], c.Now().Sub(c.born[s.PID]) < host.ShortLived
		c.counted += s.Time
	}
	return samples, err
}

func TestAllTimeIsCreditedWhileProcessesComeGoAndChangeCgroups(t *testing.T) {
	rules := [][]config.Rule{nil, {{Name: "hungry", Ignore: true}}, {{Unit: "unit-1", MinWays: 2}}}
	for seed := range uint64(12) {
		c := &churn{
			Host:   sim.New(sim.Shape{Domains: 2, Cores: 4, Ways: 11, Classes: 7}),
			random: rand.New(rand.NewPCG(seed, 0)), cgroups: map[int]uint64{}, born: map[int]time.Time{},
		}
		settings := config.Default()
		o := New(c, settings)
		machine, err := c.Machine()
		if err != nil {
			t.Fatal(err)
		}
		o.SetMachine(machine)
		for step := range 300 {
			c.change()
			if err := c.Sleep(t.Context(), 500*time.Millisecond); err != nil {
				t.Fatal(err)
			}
			window, err := o.Sample(true)
			var credited time.Duration
			for _, a := range window.All {
				credited += a.Time
			}
			if err != nil || credited != c.counted {
				t.Fatalf("seed %d, step %d: %v of %v is credited; error %v", seed, step, credited, c.counted, err)
			}
			if step%2 == 0 {
				o.Tick()
			}
			if c.random.IntN(20) == 0 {
				settings.Rules = rules[c.random.IntN(len(rules))]
				o.Configure(settings)
			}
		}
	}
}

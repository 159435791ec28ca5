package sim

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/cachepartd/cachepartd/internal/host"
)

// Churn is a host whose processes start, exit, call execve and change cgroups at random.
type Churn struct {
	*Host
	Counted time.Duration // CPU time in the last samples

	random *rand.Rand
}

// NewChurn takes over a host on which nothing runs yet.
func NewChurn(h *Host, seed uint64) *Churn {
	return &Churn{Host: h, random: rand.New(rand.NewPCG(seed, 0))}
}

// Change makes at most one change.
func (c *Churn) Change() {
	programs := []Program{Hungry("hungry", c.Ways), Streaming("stream", c.Ways), Light("light", c.Ways)}
	program, event := programs[c.random.IntN(len(programs))], c.random.IntN(8)
	if len(c.Running) < 3 || event == 0 {
		c.moveToAnyCgroup(c.StartJob(Job{Program: program, Threads: 1 + c.random.IntN(3)}))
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

func (c *Churn) moveToAnyCgroup(p *Process) {
	p.Thread.Cgroup = fmt.Sprintf("/unit-%d.service", 1+c.random.Uint64N(4))
}

// Count marks every new process as short-lived. None has an ancestor that can be read.
func (c *Churn) Count() ([]host.Sample, error) {
	samples, err := c.Host.Count()
	c.Counted = 0
	for i := range samples {
		s := &samples[i]
		t := c.threads[s.TID]
		s.Young = t != nil && c.now.Sub(t.process.born) < host.ShortLived
		c.Counted += s.Time
	}
	return samples, err
}

package counters

import (
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/rlimit"
	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

//go:generate go tool bpf2go -target bpfel -type tally -type cpu sched bpf/sched.c -- -I/usr/include/x86_64-linux-gnu

// PerCPU counts with perf events on each CPU, which a BPF program reads at context switches.
// Its descriptors grow with CPUs, not threads. It needs Linux 5.10, CAP_BPF, CAP_PERFMON and the
// host's PID namespace.
type PerCPU struct {
	objects schedObjects
	hook    link.Link
	pmu     PMU
	cpus    []int
	events  map[int]events
	enabled map[int]uint64
	side    uint64
	dropped uint64
	tids    []uint32
	tallies []schedTally
}

// OpenPerCPU counts on the given CPUs. It never interrupts the others.
func OpenPerCPU(cpus cpuset.Set, pmu PMU) (*PerCPU, error) {
	const batch = 1024
	_ = rlimit.RemoveMemlock() // matters only before Linux 5.11, where loading then reports it
	p := &PerCPU{
		pmu: pmu, cpus: cpus.List(), events: map[int]events{}, enabled: map[int]uint64{},
		tids: make([]uint32, batch), tallies: make([]schedTally, batch),
	}
	if err := loadSchedObjects(&p.objects, nil); err != nil {
		if errors.Is(err, unix.EPERM) {
			err = unix.EPERM // the library's advice on memlock would mislead
		}
		return nil, fmt.Errorf("load the BPF program: %w", err)
	}
	if err := p.start(); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *PerCPU) start() error {
	for _, cpu := range p.cpus {
		if err := p.openEvents(cpu); err != nil && !absent(err) {
			return err
		}
	}
	if err := p.attach(); err != nil {
		return err
	}
	_, err := p.Read()
	return err
}

func (p *PerCPU) attach() (err error) {
	if p.hook, err = link.AttachRawTracepoint(link.RawTracepointOptions{Name: "sched_switch", Program: p.objects.OnSwitch}); err != nil {
		return fmt.Errorf("attach to sched_switch: %w", err)
	}
	return nil
}

func (p *PerCPU) openEvents(cpu int) error {
	if !p.pmu.cpus.Has(cpu) {
		return nil
	}
	opened, err := p.pmu.open(-1, cpu, false)
	if err != nil {
		return err
	}
	p.events[cpu].close()
	p.events[cpu] = opened
	for i, array := range []*ebpf.Map{p.objects.Cycles, p.objects.Instructions, p.objects.References, p.objects.Misses}[:len(opened)] {
		if err := array.Put(uint32(cpu), uint32(opened[i])); err != nil {
			return fmt.Errorf("hand a counter to BPF: %w", err)
		}
	}
	return nil
}

// HasPMU implements Source.
func (p *PerCPU) HasPMU() bool { return len(p.events) > 0 }

// Dropped is how many time slices so far were not counted, because too many threads ran between two reads.
func (p *PerCPU) Dropped() uint64 { return p.dropped }

// Read implements Source.
func (p *PerCPU) Read() (map[int]host.Counts, error) {
	full := []*ebpf.Map{p.objects.Even, p.objects.Odd}[p.side]
	p.side ^= 1
	for _, cpu := range p.cpus {
		options := ebpf.RunOptions{Context: p.side, CPU: uint32(cpu), Flags: unix.BPF_F_TEST_RUN_ON_CPU}
		if _, err := p.objects.Flush.Run(&options); err != nil && !errors.Is(err, unix.ENXIO) { // ENXIO: offline
			return nil, fmt.Errorf("flush the counters of CPU %d: %w", cpu, err)
		}
	}
	result := map[int]host.Counts{}
	var cursor ebpf.MapBatchCursor
	for {
		n, err := full.BatchLookupAndDelete(&cursor, p.tids, p.tallies, nil)
		for i, t := range p.tallies[:n] {
			result[int(p.tids[i])] = counts(int(t.Pid), time.Duration(t.Time),
				pairReading{t.Core.First, t.Core.Second, t.Core.Running}, pairReading{t.Cache.First, t.Cache.Second, t.Cache.Running})
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return result, p.revive()
		} else if err != nil {
			return nil, fmt.Errorf("read the threads' counts: %w", err)
		}
	}
}

// revive reopens the events of a CPU that went offline, since they stay dead after it returns.
func (p *PerCPU) revive() error {
	var states []schedCpu
	if err := p.objects.Cpus.Lookup(uint32(0), &states); err != nil {
		return fmt.Errorf("read the CPUs' state: %w", err)
	}
	p.dropped = 0
	for _, cpu := range p.cpus {
		p.dropped += states[cpu].Dropped
		if p.events[cpu] == nil {
			continue
		}
		stalled := states[cpu].Enabled == p.enabled[cpu]
		p.enabled[cpu] = states[cpu].Enabled
		if stalled {
			if err := p.openEvents(cpu); err != nil && !absent(err) { // absent: it is still offline
				return err
			}
		}
	}
	return nil
}

// Close implements Source.
func (p *PerCPU) Close() error {
	var err error
	if p.hook != nil {
		err = p.hook.Close()
	}
	for _, opened := range p.events {
		opened.close()
	}
	return errors.Join(err, p.objects.Close())
}

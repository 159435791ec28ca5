package counters

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/rlimit"
	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

//go:generate go tool bpf2go -target bpfel -type slot -type tally -type cpu sched bpf/sched.c -- -I/usr/include/x86_64-linux-gnu

// PerCPU counts with perf events on each CPU, which a BPF program reads at context switches.
// Its descriptors grow with CPUs, not threads. It needs Linux 5.10, CAP_BPF, CAP_PERFMON and the
// host's PID namespace.
type PerCPU struct {
	objects schedObjects
	hooks   []link.Link
	domains map[int]uint64 // by CPU
	pmu     PMU
	cpus    []int
	events  map[int]events
	states  []schedCpu // by CPU, as this Read found them
	earlier []schedCpu // as the last one did
	readAt  time.Time  // when the last Read began
	side    uint64     // which of the two tables the BPF program fills: 0 is Even, and 1 is Odd
	slots   []schedSlot
	tallies []schedTally
	samples []host.Sample
	times   []uint64    // when each sample's thread last ran
	latest  map[int]int // index of each thread's latest sample
}

// OpenPerCPU counts on the given CPUs. It never interrupts the others.
func OpenPerCPU(cpus cpuset.Set, pmu PMU) (*PerCPU, error) {
	const batch = 1024
	_ = rlimit.RemoveMemlock() // matters only before Linux 5.11, where loading then reports it
	p := &PerCPU{
		pmu: pmu, cpus: cpus.List(), events: map[int]events{},
		domains: map[int]uint64{}, latest: map[int]int{}, slots: make([]schedSlot, batch), tallies: make([]schedTally, batch),
	}
	if err := p.load(); err != nil {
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

func (p *PerCPU) load() error {
	spec, err := loadSched()
	if err != nil {
		return err
	}
	var jiffy unix.Timespec
	if err := unix.ClockGetres(unix.CLOCK_MONOTONIC_COARSE, &jiffy); err != nil {
		return err
	}
	for name, value := range map[string]int64{"short_lived_ns": int64(host.ShortLived), "jiffy_ns": jiffy.Nano()} {
		if err := spec.Variables[name].Set(value); err != nil {
			return err
		}
	}
	return spec.LoadAndAssign(&p.objects, nil)
}

// SetDomains makes a thread's counts in each of these sets of CPUs a sample of their own.
func (p *PerCPU) SetDomains(domains []cpuset.Set) {
	for i, cpus := range domains {
		for _, cpu := range cpus.List() {
			p.domains[cpu] = uint64(i)
		}
	}
}

func (p *PerCPU) start() error {
	possible, err := ebpf.PossibleCPU()
	if err != nil {
		return err
	}
	p.states = make([]schedCpu, possible)
	p.earlier = make([]schedCpu, possible)
	for _, cpu := range p.cpus {
		if err := p.openEvents(cpu); err != nil && !absent(err) {
			return err
		}
	}
	if err := p.setPrice(); err != nil {
		return err
	}
	if err := p.attach(); err != nil {
		return err
	}
	_, err = p.Read()
	return err
}

func (p *PerCPU) attach() error {
	for name, program := range map[string]*ebpf.Program{"sched_switch": p.objects.OnSwitch, "task_newtask": p.objects.OnNewTask} {
		hook, err := link.AttachRawTracepoint(link.RawTracepointOptions{Name: name, Program: program})
		if err != nil {
			return fmt.Errorf("attach to %s: %w", name, err)
		}
		p.hooks = append(p.hooks, hook)
	}
	return nil
}

func (p *PerCPU) detach() (err error) {
	for _, hook := range p.hooks {
		err = errors.Join(err, hook.Close())
	}
	p.hooks = nil
	return err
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
	arrays := []*ebpf.Map{p.objects.Cycles, p.objects.Instructions, p.objects.CoreClock, p.objects.References, p.objects.Misses, p.objects.CacheClock}
	for i, fd := range slices.Concat(opened...) {
		if err := arrays[i].Put(uint32(cpu), uint32(fd)); err != nil {
			return fmt.Errorf("hand a counter to BPF: %w", err)
		}
	}
	return nil
}

// HasPMU implements Source.
func (p *PerCPU) HasPMU() bool { return len(p.events) > 0 }

// Dropped is how many time slices so far were not counted, because too many threads ran between two reads.
func (p *PerCPU) Dropped() (dropped uint64) {
	for _, cpu := range p.cpus {
		dropped += p.states[cpu].Dropped
	}
	return dropped
}

// Read implements Source.
func (p *PerCPU) Read() ([]host.Sample, error) {
	windowBegan := p.readAt
	p.readAt = time.Now()
	full := p.objects.Even
	if p.side == 1 {
		full = p.objects.Odd
	}
	p.side ^= 1
	// The order matters: a CPU that is found idle must turn to the new side when it wakes.
	if err := p.objects.OpenSide.Set(p.side); err != nil {
		return nil, fmt.Errorf("switch the table of counts: %w", err)
	}
	if err := p.readStates(); err != nil {
		return nil, err
	}
	if err := p.revive(); err != nil {
		return nil, err
	}
	if err := p.flush(); err != nil {
		return nil, err
	}
	return p.drain(full, time.Since(windowBegan))
}

// readStates interrupts no CPU.
func (p *PerCPU) readStates() error {
	p.states, p.earlier = p.earlier, p.states
	if err := p.objects.Cpus.Lookup(uint32(0), p.states); err != nil {
		return fmt.Errorf("read the CPUs' state: %w", err)
	}
	return nil
}

// flush credits the threads that are running. An idle CPU has none, and is slow to answer from a deep
// sleep, so it is woken only to be told its domain.
func (p *PerCPU) flush() error {
	for _, cpu := range p.cpus {
		state := &p.states[cpu]
		if state.IsIdle != 0 && state.Domain == p.domains[cpu] {
			continue
		}
		_, err := runOn(cpu, p.objects.Flush, p.domains[cpu])
		if err != nil && !offline(err) {
			return fmt.Errorf("flush the counters of CPU %d: %w", cpu, err)
		}
	}
	return nil
}

// runOn interrupts a CPU to run a program there, and waits for its result.
func runOn(cpu int, program *ebpf.Program, argument uint64) (uint32, error) {
	context := binary.NativeEndian.AppendUint64(nil, argument)
	return program.Run(&ebpf.RunOptions{Context: context, CPU: uint32(cpu), Flags: unix.BPF_F_TEST_RUN_ON_CPU})
}

// offline reports whether an error from runOn means that the CPU is offline.
func offline(err error) bool { return errors.Is(err, unix.ENXIO) }

// drain empties a table that has been filled for at most that long.
func (p *PerCPU) drain(full *ebpf.Map, window time.Duration) ([]host.Sample, error) {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // fails only for an unknown clock
	p.samples, p.times = p.samples[:0], p.times[:0]
	clear(p.latest)
	var cursor ebpf.MapBatchCursor
	for {
		n, err := full.BatchLookupAndDelete(&cursor, p.slots, p.tallies, nil)
		for i := range n {
			p.add(int(p.slots[i].Tid), &p.tallies[i], uint64(now.Nano()), window)
		}
		if errors.Is(err, ebpf.ErrKeyNotExist) {
			return p.samples, nil
		} else if err != nil {
			return nil, fmt.Errorf("read the threads' counts: %w", err)
		}
	}
}

func (p *PerCPU) add(tid int, t *schedTally, now uint64, window time.Duration) {
	other, twice := p.latest[tid]
	latest := !twice || p.times[other] < t.LastAt
	if latest {
		p.latest[tid] = len(p.samples)
		if twice {
			p.samples[other].Latest = false
		}
	}
	p.times = append(p.times, t.LastAt)
	core := pairReading{t.Core.First, t.Core.Second, t.Core.Running}
	cache := pairReading{t.Cache.First, t.Cache.Second, t.Cache.Running}
	did := counts(time.Duration(t.Time), core, cache)
	young := t.Birth.At > 0 && now < t.Birth.At+uint64(host.ShortLived)
	p.samples = append(p.samples, host.Sample{
		Counts: within(did, window),

		PID: int(t.Pid), TID: tid, CPU: int(t.LastCpu), Latest: latest, Comm: t.Comm, Cgroup: t.Cgroup,
		Born: t.Birth.At, Ancestor: int(t.Birth.Ancestor), Young: young,
	})
}

// revive reopens the events of a CPU that went offline, since they stay dead after it returns.
func (p *PerCPU) revive() error {
	for _, cpu := range p.cpus {
		if p.events[cpu] == nil {
			continue
		}
		now, was := &p.states[cpu], &p.earlier[cpu]
		stalled := now.Readings != was.Readings && now.Core.Running == was.Core.Running
		if stalled && p.events[cpu][0].dead() {
			if err := p.openEvents(cpu); err != nil && !absent(err) { // absent: it is still offline
				return err
			}
		}
	}
	return nil
}

// Close implements Source.
func (p *PerCPU) Close() error {
	err := p.detach()
	for _, opened := range p.events {
		opened.close()
	}
	return errors.Join(err, p.objects.Close())
}

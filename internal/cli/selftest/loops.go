package selftest

import (
	"fmt"
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/host"
)

// A pass reads some of the memory from a state, and returns the next state.
type pass func(memory []byte, state uint64) uint64

// passLines is few enough for a loop to stop within a millisecond or so.
const passLines = 4096

// readAtRandom makes each address depend on the last read, so that every miss is waited for and none is prefetched.
func readAtRandom(memory []byte, state uint64) uint64 {
	const multiplier, increment = 6364136223846793005, 1442695040888963407 // Knuth's, for MMIX
	lines := uint64(len(memory) / host.LineBytes)
	for range passLines {
		state = state*multiplier + increment + uint64(memory[(state>>32*lines>>32)*host.LineBytes])
	}
	return state
}

// readInOrder relies on the first byte of every line being 0, so that the reads cannot be optimised away.
func readInOrder(memory []byte, at uint64) uint64 {
	var zero byte
	for range passLines {
		zero |= memory[at]
		at += host.LineBytes
		if at >= uint64(len(memory)) {
			at = 0
		}
	}
	return at + uint64(zero)
}

// loop is a built-in load, on a thread of this process.
type loop struct {
	tid          int
	begin, ended chan struct{}
	stopped      atomic.Bool
}

func startLoop(bytes int64, read pass) (*loop, error) {
	memory, err := unix.Mmap(-1, 0, int(bytes), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, fmt.Errorf("map %d bytes for a load: %w", bytes, err)
	}
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // without huge pages, TLB misses merely blur the effect
	l, tid := &loop{begin: make(chan struct{}), ended: make(chan struct{})}, make(chan int)
	go func() {
		runtime.LockOSThread() // for good, so that the thread ends with its pin and its group
		defer close(l.ended)
		tid <- unix.Gettid()
		<-l.begin
		// The first write puts a page on this thread's node; until then all are the one page of zeros.
		for at, page := 1, unix.Getpagesize(); at < len(memory) && !l.stopped.Load(); at += page {
			memory[at] = 1
		}
		for state := uint64(0); !l.stopped.Load(); {
			state = read(memory, state)
		}
		_ = unix.Munmap(memory) // it fails only for a range that is not mapped
	}()
	l.tid = <-tid
	return l, nil
}

func (l *loop) thread() int { return l.tid }

func (l *loop) release() error {
	l.begin <- struct{}{}
	return nil
}

func (l *loop) stop() {
	l.stopped.Store(true)
	close(l.begin)
	<-l.ended
}

// Package selftest proves on a real host that cache masks work and that the chosen events follow them.
// It runs a cache-hungry load beside a streaming one, and changes only groups and threads of its own.
package selftest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host/linux/threads"
	"github.com/cachepartd/cachepartd/internal/host/linux/topology"
)

// Options say what to run, and for how long.
type Options struct {
	Length            time.Duration
	Hungry, Streaming string // shell commands; "" for the built-in loops
}

// Run tests the host and leaves it as it was. A host that lacks something gives a Record that says what.
func Run(ctx context.Context, proc threads.FS, sys topology.FS, options Options) (Record, error) {
	if os.Geteuid() == 0 { // for anyone else the record says that root is missing
		lock, err := journal.Lock(journal.Dir)
		if err != nil {
			return Record{}, err
		}
		defer lock.Close()
	}
	s, record, err := findSite(proc, sys)
	if err != nil || len(record.Missing) > 0 {
		return record, err
	}
	b := &bench{site: s}
	err = b.setUp(options)
	if err == nil {
		record.Results, err = b.measure(ctx, options.Length)
	}
	if undoErr := b.tearDown(); undoErr != nil {
		err = errors.Join(err, fmt.Errorf("%w; run 'cachepartd cleanup' to undo the rest", undoErr))
	}
	if err != nil {
		return Record{}, err
	}
	record.Results.BuiltIn = options.Hungry == "" && options.Streaming == ""
	record.judge()
	return record, nil
}

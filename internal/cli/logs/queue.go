package logs

import (
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// queueLines is what may wait for a reader that is slow. Further lines are dropped.
	queueLines = 1024
	// closePatience keeps a reader that has stalled from holding up the exit.
	closePatience = time.Second
)

// Queue passes lines on from a goroutine of its own, so that a full pipe or a hung disk stops nobody who logs.
type Queue struct {
	lines   chan line
	dropped atomic.Int64
}

// line is some text, or else a request to say when all before it has been written.
type line struct {
	text    []byte
	written chan struct{}
}

// NewQueue writes to out for as long as the program runs.
func NewQueue(out io.Writer) *Queue {
	q := &Queue{lines: make(chan line, queueLines)}
	go func() {
		for l := range q.lines {
			if l.written == nil {
				_, _ = out.Write(l.text) // There is nowhere to report a failure.
			}
			if len(q.lines) == 0 && q.dropped.Load() > 0 {
				fmt.Fprintf(out, "%d log lines were dropped, since the log's reader had stalled\n", q.dropped.Swap(0))
			}
			if l.written != nil {
				close(l.written)
			}
		}
	}()
	return q
}

// Write takes one whole line, and never waits.
func (q *Queue) Write(text []byte) (int, error) {
	select {
	case q.lines <- line{text: slices.Clone(text)}:
	default:
		q.dropped.Add(1)
	}
	return len(text), nil
}

// Close waits for the lines so far to be written, but not for long.
func (q *Queue) Close() {
	written, timeout := make(chan struct{}), time.After(closePatience)
	select {
	case q.lines <- line{written: written}:
	case <-timeout:
		return
	}
	select {
	case <-written:
	case <-timeout:
	}
}

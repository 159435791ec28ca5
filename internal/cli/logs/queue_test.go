package logs

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
)

// stalled takes nothing until it is resumed.
type stalled struct {
	resumed chan struct{}
	text    bytes.Buffer
}

func (s *stalled) Write(text []byte) (int, error) {
	<-s.resumed
	return s.text.Write(text)
}

func TestAStalledReaderHoldsUpNobodyAndLearnsWhatItMissed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		out := &stalled{resumed: make(chan struct{})}
		q := NewQueue(out)
		defer close(q.lines)
		fmt.Fprintln(q, "first")
		synctest.Wait()
		for i := range queueLines + 5 {
			fmt.Fprintln(q, "line", i)
		}
		q.Close()
		close(out.resumed)
		synctest.Wait()
		want := fmt.Sprintf("line %d\n5 log lines were dropped, since the log's reader had stalled\n", queueLines-1)
		if got := out.text.String(); !strings.HasPrefix(got, "first\nline 0\n") || !strings.HasSuffix(got, want) {
			t.Errorf("got %.30q to %q", got, got[max(len(got)-100, 0):])
		}
	})
}

func TestCloseWaitsForAReaderThatKeepsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out bytes.Buffer
		q := NewQueue(&out)
		defer close(q.lines)
		fmt.Fprintln(q, "last words")
		if q.Close(); out.String() != "last words\n" {
			t.Errorf("got %q", &out)
		}
	})
}

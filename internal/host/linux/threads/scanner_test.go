package threads

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

// The threads' times are a fixture, and the process's clock is the test's own, which advances by microseconds.
func TestThreadsAreListedOnlyForTimeThatIsUnaccountedFor(t *testing.T) {
	files := func(seconds [2]int) filetree.Files {
		files := filetree.Files{}
		for i, ran := range seconds {
			files[fmt.Sprintf("%d/task/%d/schedstat", os.Getpid(), i+1)] = fmt.Sprintf("%d 0 1\n", time.Duration(ran)*time.Second)
		}
		return files
	}
	proc, root := fixture(t, files([2]int{}))
	scanner, now := proc.Scanner(), time.Now()
	for _, step := range []struct {
		what    string
		seconds [2]int
		want    []int
	}{
		{"the baseline", [2]int{0, 0}, nil},
		{"one wakes", [2]int{100, 0}, []int{1}},
		{"it accounts for all of the process's time", [2]int{200, 100}, []int{1}},
		{"it no longer does", [2]int{200, 200}, []int{2}},
	} {
		filetree.WriteIn(t, root, files(step.seconds))
		now = now.Add(100 * time.Second)
		active, err := scanner.Scan(now, 1e-12)
		var got []int
		for _, thread := range active {
			got = append(got, thread.TID)
		}
		if err != nil || !slices.Equal(got, step.want) {
			t.Errorf("%s: got %v and %v, want %v", step.what, got, err, step.want)
		}
	}
}

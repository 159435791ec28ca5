package fleet

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

func usage(b *testing.B) (cpu time.Duration, peakMiB float64) {
	var u unix.Rusage
	if err := unix.Getrusage(unix.RUSAGE_SELF, &u); err != nil {
		b.Fatal(err)
	}
	return time.Duration(u.Utime.Nano() + u.Stime.Nano()), float64(u.Maxrss) / 1024
}

// BenchmarkFleet reads and plans 200 nodes with 4,000 pods that may move. The peak is that of the
// whole process so far, so it is a case's own only if that case is run alone.
func BenchmarkFleet(b *testing.B) {
	for _, c := range []struct {
		name  string
		nodes []Node
	}{
		{"one-domain", randomFleet(1, 200, 20, machine(1, 32, 15, 4))},
		{"two-domains", randomFleet(1, 200, 20, machine(2, 24, 11, 3.25))},
		{"mixed", randomFleet(1, 200, 20, machine(2, 24, 11, 3.25), machine(1, 32, 15, 4), machine(8, 8, 16, 2), machine(2, 16, 20, 1.25))},
		{"segregated", segregatedFleet(200, 20)},
	} {
		b.Run(c.name, func(b *testing.B) { benchmarkFleet(b, c.nodes) })
	}
}

// segregatedFleet takes many moves: half of its nodes have all of the hungry pods, and all are nearly full.
func segregatedFleet(nodes, pods int) (all []Node) {
	random := rand.New(rand.NewPCG(1, 0))
	for i := range nodes {
		n := nodeOf(fmt.Sprintf("node-%03d", i), machine(2, float64(pods)/2+1, 11, 3.25))
		for j := range pods {
			p := light()
			if i%2 == 0 {
				p = hungry(2 + 10*random.Float64())
			}
			n.run(fmt.Sprintf("default/pod-%d-%d", i, j), p, 0.9+0.2*random.Float64(), j%2)
		}
		all = append(all, n)
	}
	return all
}

func benchmarkFleet(b *testing.B, nodes []Node) {
	directory := b.TempDir()
	for _, n := range nodes {
		n.File.Options.MaxLoss = new(planfile.Share(0.1)) // the daemon's default
		text, err := json.Marshal(n.File)
		if err == nil {
			err = os.WriteFile(filepath.Join(directory, n.Name+".json"), text, 0o600)
		}
		if err != nil {
			b.Fatal(err)
		}
	}
	var report Report
	start, _ := usage(b)
	for b.Loop() {
		read, err := Read([]string{directory}, nil)
		if err != nil {
			b.Fatal(err)
		}
		report = mustPlan(b, read, defaults())
	}
	end, peak := usage(b)
	b.ReportMetric((end-start).Seconds()/float64(b.N), "cpu-s/op")
	b.ReportMetric(peak, "peak-MiB")
	b.ReportMetric(float64(len(report.Moves)), "moves")
	b.ReportMetric(report.Predicted.GainPercent, "gain-%")
	b.ReportMetric(100*(report.Predicted.UpperBound/report.Predicted.Today-1), "bound-%")
}

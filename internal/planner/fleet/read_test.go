package fleet

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/planner/planfile"
)

const idle = `{"machine": {"domains": 1, "cores_per_domain": 4, "ways": 4, "classes": 3}}`

func TestNodesAreNamedAfterTheirFilesOrFolders(t *testing.T) {
	for files, want := range map[string]string{
		"a.json x/b.JSON c.example.org":                     "a b c.example.org",
		"a/curves.json b/curves.json c.json":                "a b c",
		"n/a/var/lib/curves.json n/b/var/lib/curves.json -": "a b -",
	} {
		if names, err := namesOf(strings.Fields(files)); err != nil || strings.Join(names, " ") != want {
			t.Errorf("%s: got %q, %v", files, names, err)
		}
	}
	for _, files := range []string{"a.json ./a.json", "a/curves.json b/curves.json a.json"} {
		if _, err := namesOf(strings.Fields(files)); err == nil || !strings.Contains(err.Error(), `both be the node "a"`) {
			t.Errorf("%s: %v", files, err)
		}
	}
}

func TestADirectoryStandsForItsJSONFiles(t *testing.T) {
	nodes, err := Read([]string{filetree.Write(t, filetree.Files{
		"a.json": idle, "B.JSON": idle, "c/curves.json": idle, "d/curves.json": idle,
		"._a.json": "\x00", "notes.txt": "", "c/history/index.json": "",
	})}, nil)
	var names []string
	for _, n := range nodes {
		names = append(names, n.Name)
	}
	if err != nil || !slices.Equal(names, []string{"B", "a", "c", "d"}) {
		t.Errorf("got %q, %v", names, err)
	}
}

func TestLimits(t *testing.T) {
	if _, err := Read(slices.Repeat([]string{"unread.json"}, MaxNodes+1), nil); err == nil || !strings.Contains(err.Error(), "limit of 1000") {
		t.Errorf("too many nodes: %v", err)
	}
	half := `{"threads": [{}` + strings.Repeat(",{}", MaxThreads/2) + `]}`
	if _, err := Read([]string{filetree.Write(t, filetree.Files{"a.json": half, "b.json": half})}, nil); err == nil || !strings.Contains(err.Error(), "limit of 100000") {
		t.Errorf("too many threads: %v", err)
	}
	nodes := crowded(machine(1, 4, 1, 1))
	for i := range MaxPods + 1 {
		nodes[1].run(fmt.Sprint(i), light(), 1, 0)
	}
	if _, err := Plan(nodes, defaults()); err == nil || !strings.Contains(err.Error(), `node "b": it has 1025 pods`) {
		t.Errorf("too many pods: %v", err)
	}
	if _, err := parse("f", []byte(saved(slices.Repeat([]string{savedCurve("", 1, 1)}, maxSaved+1)...))); err == nil || !strings.Contains(err.Error(), "limit is 1024") {
		t.Errorf("too many saved curves: %v", err)
	}
}

func saved(curves ...string) string {
	return `{"version": 2, "curves": [` + strings.Join(curves, ",") + `]}`
}

// savedCurve rises from that IPC at one way to 1 at four.
func savedCurve(unit string, cpus, ipc float64) string {
	return fmt.Sprintf(`{"program": "/bin/p", "name": "p", "unit": %q, "cpus": %v, "ways": 4, "way_bytes": 1048576, "points": [
		{"ways": 1, "ipc": %v, "apki": 30, "mpki": 20, "error": 0.002}, {"ways": 4, "ipc": 1, "apki": 30, "mpki": 2, "error": 0.002}]}`, unit, cpus, ipc)
}

func TestEachWorkloadHasItsNewestSavedCurve(t *testing.T) {
	node, err := parse("f", []byte(saved(savedCurve("ns/db/main", 1, 0.9), savedCurve("cron.service", 0, 0.8), savedCurve("ns/db/main", 2.5, 0.4))))
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, thread := range node.File.Threads {
		got = append(got, fmt.Sprintf("%s %q %v %.1f", thread.Name, thread.Pod, *thread.Demand, thread.IPC))
	}
	want := []string{`ns/db/main "ns/db" 2.5 [0.4 0.6 0.8 1.0]`, `cron.service "" 1 [0.8 0.9 0.9 1.0]`}
	if m := node.File.Machine; !node.Saved || m.Ways != 4 || m.WayBytes != mebibyte || !slices.Equal(got, want) {
		t.Errorf("got %q on %+v", got, m)
	}
}

func TestSavedCurvesOfBothVersionsArePlannedOnAssumptions(t *testing.T) {
	directory := filetree.Write(t, filetree.Files{
		"busy.json": saved(savedCurve("ns/one/c", 2, 0.4), savedCurve("ns/two/c", 2, 0.4)), "blank.json": saved(),
	})
	nodes, err := Read([]string{directory, filepath.Join("..", "..", "profiler", "curvestore", "testdata", "version-1.json")}, nil)
	if err != nil {
		t.Fatal(err)
	}
	r := mustPlan(t, nodes, defaults())
	if len(r.Moves) != 1 || r.Moves[0].To != "blank" || math.Abs(r.Predicted.Plan-5) > 1e-3 {
		t.Errorf("%q gives %+v", movesOf(r), r.Predicted)
	}
	for _, want := range []string{"blank, busy, version-1: saved curves do not say", "blank: there is no curve", "one L3 domain", "4 cores", "7 classes"} {
		if !strings.Contains(strings.Join(r.Assumptions, "\n"), want) {
			t.Errorf("%q is not among %q", want, r.Assumptions)
		}
	}
}

func TestWhatAFileLeavesOutIsTakenFromItsLike(t *testing.T) {
	nodes := []Node{
		nodeOf("a", machine(1, 4, 8, 1)), nodeOf("b", machine(1, 4, 8, 1)), nodeOf("c", machine(1, 4, 16, 2)),
		nodeOf("like-c", planfile.Machine{Domains: 2, Ways: 16}), nodeOf("unlike", planfile.Machine{Domains: 1, Ways: 4, Classes: 9}),
	}
	assumptions := complete(nodes)
	like, unlike := nodes[3].File.Machine, nodes[4].File.Machine
	if like.PerDomain[1].WayBytes != 2*mebibyte || like.Classes != 7 || unlike.PerDomain[0].WayBytes != 2*mebibyte || unlike.Classes != 9 {
		t.Errorf("got %+v and %+v", like, unlike)
	}
	if len(assumptions) != 2 || !strings.HasPrefix(assumptions[0], "like-c: ") || !strings.HasPrefix(assumptions[1], "like-c, unlike: ") {
		t.Errorf("assumptions: %q", assumptions)
	}
}

package curvestore

import (
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
)

func FuzzEveryLoadedCurveCanBePlannedWith(f *testing.F) {
	stored, err := os.ReadFile("testdata/version-1.json")
	if err != nil {
		f.Fatal(err)
	}
	curve := func(head, points string) string {
		return `{"version":1,"curves":[{"name":"a",` + head + `,"points":[` + points + `]}]}`
	}
	for _, seed := range []string{
		string(stored), string(stored[:len(stored)/2]), "", "null", "\xff\xfe{\x00}\x00", `{"version":9}`, `{"version":1,"curves":[{}]}`,
		curve(`"ways":1`, `{"ways":1,"ipc":1,"error":1}`),
		curve(`"ways":64,"way_bytes":1`, `{"ways":0.001,"ipc":100,"apki":9999,"mpki":9999,"error":1e-6},{"ways":1000,"ipc":0.001,"error":100}`),
		curve(`"ways":4,"way_bytes":4294967296`, `{"ways":2,"ipc":1,"apki":9,"mpki":1,"error":0.1},{"ways":2,"ipc":2,"apki":5,"error":0.1},{"ways":3,"ipc":9,"error":2}`),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		store, _ := Load(filepath.Join(filetree.Write(t, filetree.Files{"curves": text}), "curves"))
		for _, e := range store.entries {
			for _, p := range store.Find(who(e.Program, e.Name), 11, wayBytes) {
				all := slices.Concat(p.IPC, p.MPKI)
				if len(all) != 22 || !slices.IsSorted(p.IPC) || !(p.IPC[0] > 0 && slices.Min(all) >= 0) || math.IsInf(slices.Max(all), 0) {
					t.Errorf("%+v gives IPC %v and MPKI %v", e, p.IPC, p.MPKI)
				}
			}
		}
	})
}

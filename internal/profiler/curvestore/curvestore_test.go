package curvestore

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

const wayBytes = 2 << 20

func loadFixture(t *testing.T) *Store {
	t.Helper()
	s, err := Load("testdata/version-1.json")
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func wantIPC(t *testing.T, found []*profiler.Profile, want map[int]float64) {
	t.Helper()
	if len(found) != 1 {
		t.Fatalf("found %d curves", len(found))
	}
	for ways, ipc := range want {
		if got := found[0].IPC[ways-1]; math.Abs(got-ipc) > 0.01 {
			t.Errorf("on %d ways IPC is %v, want %v", ways, got, ipc)
		}
	}
}

func TestVersion1Opens(t *testing.T) {
	s := loadFixture(t)
	wantIPC(t, s.Find("/opt/solver", "worker", 8, wayBytes), map[int]float64{1: 0.6, 2: 0.8, 4: 1, 6: 1.1})
	if len(s.Find("/usr/bin/other", "worker", 8, wayBytes))+len(s.Find("/usr/bin/solver", "other", 8, wayBytes)) > 0 {
		t.Error("another program's curve was found")
	}
}

func TestCurvesCarryOverByBytes(t *testing.T) {
	wantIPC(t, loadFixture(t).Find("", "worker", 16, wayBytes/2), map[int]float64{2: 0.6, 4: 0.8, 8: 1, 12: 1.1})
}

func TestSavedCurvesReadBackWithinTheLimits(t *testing.T) {
	const name = "odd\xff\n\"name"
	profile := loadFixture(t).Find("", "worker", 8, wayBytes)[0]
	s, path := &Store{}, filepath.Join(t.TempDir(), "new/curves.json")
	for i := range maxCurves + 10 {
		s.Add("/bin/job", fmt.Sprint(i), wayBytes, profile)
	}
	for range maxPerName + 1 {
		s.Add("/bin/job", name, wayBytes, profile)
	}
	if err := s.Save(path); err != nil {
		t.Fatal(err)
	}
	loaded, err := Load(path)
	found := loaded.Find("/bin/job", name, 8, wayBytes)
	if err != nil || len(loaded.entries) != maxCurves || len(found) != maxPerName || !reflect.DeepEqual(found[0], profile) {
		t.Errorf("%d curves, %d of one name, %v", len(loaded.entries), len(found), err)
	}
}

func TestBadFiles(t *testing.T) {
	const good = `{"name":"a","ways":4,"points":[{"ways":1,"ipc":1,"apki":2,"mpki":1,"error":0.01}]}`
	for text, want := range map[string]struct {
		err    error
		curves int
	}{
		"":                               {ErrDamaged, 0},
		"\x00\x00\x00\x00":               {ErrDamaged, 0},
		`{"version":1,"curves":[` + good: {ErrDamaged, 0},
		`{"curves":[]}`:                  {ErrDamaged, 0},
		`{"version":2,"other":[]}`:       {ErrNewer, 0},
		`{"version":1,"curves":[` + good + `,` + strings.Replace(good, `"ipc":1`, `"ipc":-1`, 1) + `]}`: {ErrDamaged, 1},
	} {
		s, err := Load(filepath.Join(filetree.Write(t, filetree.Files{"f": text}), "f"))
		if !errors.Is(err, want.err) || len(s.entries) != want.curves {
			t.Errorf("%q: %d curves, %v", text, len(s.entries), err)
		}
	}
}

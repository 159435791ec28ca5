package history

import (
	"bytes"
	"log/slog"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

func TestAPeriodIsCutBeforeItIsThinned(t *testing.T) {
	dir := t.TempDir()
	s := must(openStore(dir, defaults(), after(0)))
	fill(t, s, crowd(1), 0, day, time.Minute)
	for hour := range time.Duration(24) {
		check(t, s.event(after(hour*time.Hour), status.Event{Kind: status.EventPlan}))
	}
	night := Period{after(2 * time.Hour).wall, after(3 * time.Hour).wall}
	if a := must(Read(dir, night, after(day).wall)); len(a.Host) != 61 || len(a.Events) != 2 || len(a.Notes) != 0 || a.Workloads[0].Curve == nil {
		t.Errorf("%d samples, %d events, notes %q", len(a.Host), len(a.Events), a.Notes)
	}

	var older bytes.Buffer // An older daemon ignores the end.
	check(t, Export(&older, dir, Period{Since: night.Since}, after(day).wall))
	a := must(Parse(&older, night))
	if a.Host[len(a.Host)-1].Time.After(night.Until) || len(a.Workloads[0].Samples) != len(a.Host) || len(a.Events) != 2 || len(a.Notes) != 1 {
		t.Errorf("from an older daemon: %d samples, %d events, notes %q", len(a.Host), len(a.Events), a.Notes)
	}
}

func TestANameThatIsUsedAgainTakesNothingFromThePast(t *testing.T) {
	dir := t.TempDir()
	s := must(openStore(dir, defaults(), after(0)))
	for hour, cgroup := range []string{"/a", "/a", "/b", "/a", "/c"} {
		current, from := crowd(1), time.Duration(hour)*time.Hour
		current.Workloads[0].Cgroup, current.Workloads[0].Curve.IPC = cgroup, []float64{float64(hour)}
		fill(t, s, current, from, from+30*time.Minute, 10*time.Minute)
	}
	type holder struct {
		cgroup  string
		samples int
		ipc     float64
	}
	for period, want := range map[Period][]holder{
		{}:                                    {{"/a", 12, 3}, {"/b", 4, 2}, {"/c", 4, 4}},
		{Until: after(30 * time.Minute).wall}: {{"/a", 4, 0}},
		{after(130 * time.Minute).wall, after(3 * time.Hour).wall}: {{"/b", 3, 2}, {"/a", 1, 3}},
	} {
		var got []holder
		for _, w := range must(Read(dir, period, after(day).wall)).Workloads {
			got = append(got, holder{*w.Cgroup, len(w.Samples), w.Curve.IPC[0]})
		}
		if !slices.Equal(got, want) {
			t.Errorf("%v: got %v, want %v", period, got, want)
		}
	}
}

func TestDamageIsSkippedAndNoted(t *testing.T) {
	const size = 17 << 20
	for name, damage := range map[string]string{
		"NULs":             strings.Repeat("\x00", size),
		"an overlong line": strings.Repeat("x", size) + "\n",
		"no end of line":   strings.Repeat("x", size),
		"garbage":          "\xff\xfe\n\nnull\n{\"time\":\"\n",
		"half of a record": `{"time":"2026-03-01T00:00:01Z","name":"x","kind":}` + "\n",
	} {
		dir := t.TempDir()
		for run := range time.Duration(2) {
			s, now := must(openStore(dir, defaults(), after(0))), after(run*time.Minute)
			check(t, s.start(now, "started"), s.sample(now, reading{Status: crowd(1)}), s.lock.Close())
			for _, f := range must(list(dir)) {
				if run == 0 && f.series != hourly {
					check(t, os.WriteFile(f.path, append(must(os.ReadFile(f.path)), damage...), 0o600))
				}
			}
		}
		var before, since runtime.MemStats
		runtime.ReadMemStats(&before)
		a := must(Read(dir, Period{}, after(day).wall))
		runtime.ReadMemStats(&since)
		if kinds(a) != "start restart" || len(a.Host) != 2 || a.Workloads[0].Curve == nil || !strings.Contains(strings.Join(a.Notes, ""), "damaged") {
			t.Errorf("%s: events %q, %d samples, notes %q", name, kinds(a), len(a.Host), a.Notes)
		}
		if allocated := since.TotalAlloc - before.TotalAlloc; allocated > 2*size { // Three files have that much each.
			t.Errorf("%s: %d bytes were allocated", name, allocated)
		}
	}
}

func TestARecordRightBehindNULsIsRead(t *testing.T) {
	const record = `{"time":"2026-03-01T00:00:00Z"}` + "\n"
	for _, nuls := range []int{1, 4096, 64<<10 - 40, maxLine + 1} {
		text, read := record+`{"ti`+strings.Repeat("\x00", nuls)+record+record+`{"ti`, 0
		damaged := must(eachRecord(strings.NewReader(text), func(r stored) {
			if string(r.line) == record && strings.HasPrefix(text[r.offset:], record) {
				read++
			}
		}))
		if read != 3 || damaged != int64(nuls+4) {
			t.Errorf("with %d NULs: %d records, %d damaged bytes", nuls, read, damaged)
		}
	}
}

func TestTheHostAndWhatWasSpentAreKept(t *testing.T) {
	dir, identity := t.TempDir(), Identity{"db-7", "EPYC 9654"}
	synctest.Test(t, func(*testing.T) {
		r, current := Record(dir, defaults(), identity, "started", slog.New(slog.DiscardHandler)), crowd(1)
		current.Domains = slices.Repeat([]status.Domain{{CPUs: cpuset.Of(0, 1, 2), WayBytes: new(int64(100))}}, 2)
		for seconds, activity := range []string{status.Watching, status.Probing, status.Verifying, status.Throttling, status.Trying, status.Watching, status.Watching} {
			current.Activity = activity
			r.Status(current)
			time.Sleep(time.Duration(seconds) * time.Second)
		}
		r.Close()
	})
	a := must(Read(dir, Period{}, time.Now()))
	if got := *a.Host[len(a.Host)-1].Spent; got.CPU == nil || got != (Spent{15, 4, 6, got.CPU}) || *a.Machine != (Machine{identity, 6, 2, 2200}) {
		t.Errorf("got %+v on %+v", got, a.Machine)
	}
}

package history

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

const day = 24 * time.Hour

func defaults() Limits { return Limits{30 * day, 100e6} }

func after(uptime time.Duration) moment {
	return moment{time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC).Add(uptime), uptime}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}

func crowd(workloads int) status.Status {
	s := status.Status{Mode: status.Enforcing, Ways: new(11), Plan: status.Plan{State: status.Applied, MeasuredGain: new(0.05)}}
	for i := range workloads {
		s.Workloads = append(s.Workloads, status.Workload{
			Name: fmt.Sprintf("workload-%d.service", i), CPUs: 1.23456, IPC: new(0.98765),
			PredictedGain: new(0.12345), MeasuredGain: new(0.11111), Low: new(0.10101), High: new(0.12121),
			Domains: []status.Part{{Mask: new(cbm.Mask(0x7f0)), OccupancyBytes: new(int64(12345678))}},
			Curve:   &status.Curve{Source: status.Measured, IPC: slices.Repeat([]float64{0.98765}, 11)},
		})
	}
	return s
}

// fill samples from one uptime to another.
func fill(t testing.TB, s *store, current status.Status, from, to, step time.Duration) {
	t.Helper()
	for uptime := from; uptime <= to; uptime += step {
		check(t, s.tidy(after(uptime)), s.sample(after(uptime), reading{Status: current}))
	}
}

func kinds(a Answer) (all string) {
	for _, e := range a.Events {
		all += e.Kind + " "
	}
	return strings.TrimSpace(all)
}

func sizeOf(dir, series string) (bytes int64) {
	for _, f := range must(list(dir)) {
		if series == "" || f.series == series {
			bytes += f.size
		}
	}
	return bytes
}

// The fixture is released: it must always be read, whatever is written by then.
func TestVersion1IsRead(t *testing.T) {
	var got, want bytes.Buffer
	check(t, json.NewEncoder(&got).Encode(must(Read("testdata/version-1", Period{Since: after(0).wall}, after(day).wall))))
	check(t, json.Compact(&want, must(os.ReadFile("testdata/version-1.json"))))
	if strings.TrimSpace(got.String()) != want.String() {
		t.Errorf("got %s", &got)
	}
}

func TestACutAnywhereLosesOnlyTheLastRecord(t *testing.T) {
	whole := must(os.ReadFile("testdata/version-1/events-000001-1772323200.v1.jsonl"))
	for size := range len(whole) {
		dir := t.TempDir()
		check(t, os.WriteFile(filepath.Join(dir, "events-000001-1772323200.v1.jsonl"), whole[:size], 0o600))
		s := must(openStore(dir, defaults(), after(0)))
		check(t, s.start(after(time.Hour), "again"), s.lock.Close())
		got, kept := must(Read(dir, Period{}, after(day).wall)).Events, bytes.Count(whole[:size+1], []byte("\n"))
		if last := got[len(got)-1]; len(got) != kept+1 || kept > 0 && (last.Kind != EventRestart || !strings.Contains(last.Reason, "not stop cleanly")) {
			t.Fatalf("cut at %d bytes: %v", size, got)
		}
	}
}

func TestOldSamplesAreThinnedAndThenGo(t *testing.T) {
	dir, end := t.TempDir(), 40*day
	fill(t, must(openStore(dir, defaults(), after(0))), crowd(1), 0, end, 10*time.Minute)
	all := must(Read(dir, Period{}, after(end).wall))
	if age := after(end).wall.Sub(all.Host[0].Time); age < 29*day || age > 31*day || len(all.Host) > maxSamples || all.Workloads[0].Curve == nil {
		t.Errorf("%d samples, the oldest of %v", len(all.Host), age)
	}
	if got := len(must(Read(dir, Period{Since: after(end - day).wall}, after(end).wall)).Host); got != 24*6+1 {
		t.Errorf("the last day has %d samples", got)
	}
	if sizeOf(dir, recent) > sizeOf(dir, hourly) {
		t.Errorf("recent samples take %d bytes, and hourly ones %d", sizeOf(dir, recent), sizeOf(dir, hourly))
	}
}

func TestTheRecentGainIsKept(t *testing.T) {
	dir, current := t.TempDir(), crowd(1)
	current.Recent = &status.Recent{Gain: 0.11, Low: 0.08, High: 0.14, Seconds: 300}
	fill(t, must(openStore(dir, defaults(), after(0))), current, 0, 0, time.Minute)
	if got := must(Read(dir, Period{}, after(day).wall)).Host[0].Recent; got == nil || *got != *current.Recent {
		t.Errorf("got %v", got)
	}
}

func TestTheSizeIsBounded(t *testing.T) {
	dir, limits := t.TempDir(), Limits{30 * day, 200_000}
	s := must(openStore(dir, limits, after(0)))
	for uptime := time.Duration(0); uptime < 10*day; uptime += time.Hour {
		check(t, s.sample(after(uptime), reading{Status: crowd(10)}), s.event(after(uptime), status.Event{Reason: strings.Repeat("x", 500)}))
		if size := sizeOf(dir, ""); size > limits.Bytes {
			t.Fatalf("%d bytes after %v", size, uptime)
		}
	}
	if a := must(Read(dir, Period{Since: after(10*day - 2*time.Hour).wall}, after(10*day).wall)); len(a.Events) != 2 || len(a.Workloads) != 10 || a.Workloads[9].Curve == nil {
		t.Errorf("the newest records are missing: %+v", a)
	}
}

func TestAClockThatJumpsLosesNothing(t *testing.T) {
	for _, jump := range []time.Duration{10 * 365 * day, -50 * 365 * day} {
		dir := t.TempDir()
		s := must(openStore(dir, defaults(), after(0)))
		fill(t, s, crowd(1), 0, 72*time.Hour, time.Hour)
		wrong := after(73 * time.Hour)
		wrong.wall = wrong.wall.Add(jump)
		check(t, s.tidy(wrong), s.sample(wrong, reading{Status: crowd(1)}))
		fill(t, s, crowd(1), 74*time.Hour, 99*time.Hour, time.Hour)
		a := must(Read(dir, Period{Since: after(0).wall}, after(99*time.Hour).wall))
		if len(a.Host) != 99 || !strings.HasSuffix(kinds(a), EventClock) || (len(a.Notes) == 1) != (jump > 0) {
			t.Errorf("after a jump of %v: %d samples, events %q, notes %q", jump, len(a.Host), kinds(a), a.Notes)
		}
	}
}

func TestRestartsAreEvents(t *testing.T) {
	dir := t.TempDir()
	for range 2 {
		r := Record(dir, defaults(), Identity{}, "started", slog.New(slog.DiscardHandler))
		r.Event(status.Event{Kind: status.EventPlan})
		r.Status(crowd(2))
		r.Close()
		<-r.done
	}
	a := must(Read(dir, Period{}, time.Now()))
	if kinds(a) != "start plan stop restart plan stop" || a.Events[3].Reason != "started" || len(a.Workloads) != 2 {
		t.Errorf("got %+v", a)
	}
}

func TestAStuckOrFailingDiskHoldsNobodyUp(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "history")
	check(t, os.WriteFile(dir, nil, 0o600))
	r := Record(dir, defaults(), Identity{}, "started", slog.New(slog.DiscardHandler))
	for r.Trouble() == "" {
		time.Sleep(time.Millisecond)
	}
	check(t, os.Remove(dir))
	stuck := make(chan struct{})
	r.post(func(*store) error { <-stuck; <-stuck; return nil })
	stuck <- struct{}{}
	for range 10 * backlog {
		r.Event(status.Event{Kind: status.EventPlan})
	}
	close(stuck)
	close(r.jobs)
	<-r.done
	if a := must(Read(dir, Period{}, time.Now())); len(a.Events) != 1+backlog || r.Trouble() != "" {
		t.Errorf("once the disk works: %d events; %s", len(a.Events), r.Trouble())
	}
}

func TestAFolderHasOneWriter(t *testing.T) {
	dir := t.TempDir()
	first := must(openStore(dir, defaults(), after(0)))
	defer first.lock.Close()
	if _, err := openStore(dir, defaults(), after(0)); err == nil || !strings.Contains(err.Error(), "another cachepartd") {
		t.Errorf("a second writer gets %v", err)
	}
}

// cpuTime is this process's so far. Unlike the wall clock, it hardly depends on what else runs.
func cpuTime(t testing.TB) time.Duration {
	var usage syscall.Rusage
	check(t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkQuery reads 30 days of 200 workloads, and encodes the answer.
func BenchmarkQuery(b *testing.B) {
	dir, end := b.TempDir(), 30*day
	s := must(openStore(dir, defaults(), after(0)))
	fill(b, s, crowd(200), 0, end-2*day, time.Hour)
	fill(b, s, crowd(200), end-2*day, end, time.Minute)
	before := cpuTime(b)
	for b.Loop() {
		a := must(Read(dir, Period{Since: after(0).wall}, after(end).wall))
		if check(b, json.NewEncoder(io.Discard).Encode(a)); len(a.Workloads) != 200 || a.Host[0].Time.After(after(day).wall) {
			b.Fatalf("%d workloads since %v", len(a.Workloads), a.Host[0].Time)
		}
	}
	b.ReportMetric((cpuTime(b)-before).Seconds()/float64(b.N), "CPU-s/op")
	b.ReportMetric(float64(sizeOf(dir, ""))/1e6, "MB-stored")
}

// BenchmarkSample is the daemon's cost for each minute with 200 workloads.
func BenchmarkSample(b *testing.B) {
	s, current, uptime := must(openStore(b.TempDir(), defaults(), after(0))), crowd(200), time.Duration(0)
	for b.Loop() {
		uptime += time.Minute
		fill(b, s, current, uptime, uptime, time.Minute)
	}
}

func TestOnlyPlacementRecordsDomainsWithoutMasks(t *testing.T) {
	for _, c := range []struct {
		noMasks *string
		want    []int
	}{{nil, nil}, {new("masks is off"), []int{0, 2}}} {
		s := status.Status{NoMasks: c.noMasks, Workloads: []status.Workload{{Name: "db", Domains: []status.Part{{ID: 0}, {ID: 2}}}}}
		record, err := json.Marshal(sampleOf(reading{Status: s}, time.Now()))
		if err != nil {
			t.Fatal(err)
		}
		a, err := Parse(strings.NewReader(fmt.Sprintf("%c%s\n", sampleTag, record)), Period{})
		if err != nil {
			t.Fatal(err)
		}
		p := a.Workloads[0].Samples[0]
		if !slices.Equal(p.PlacedOn, c.want) || p.Host.Placement != (c.noMasks != nil) || p.Ways != nil {
			t.Errorf("got %+v from %s", p, record)
		}
	}
}

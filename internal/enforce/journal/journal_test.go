package journal

import (
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/fileio/filetree"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/host/cpuset"
)

const boot = "0b5a6f52-3c1d-4a58-9d0e-7f2b8c4e1a90"

func fixtureChanges() Changes {
	return Changes{
		Pins: []Pin{
			{Thread: Thread{PID: 410, TID: 412, Start: 9000}, Since: 9500, CPUs: []cpuset.Set{cpuset.Of(0, 1, 2, 3), cpuset.Of(1500)}},
			{Thread: Thread{PID: 500, TID: 500, Start: 9100}, Since: 9500, CPUs: []cpuset.Set{cpuset.Of(4, 6)}},
		},
		Members: []Thread{{PID: 600, TID: 601, Start: 9200}},
		Shrinks: []Shrink{{Resource: "L3", Domain: 2, Original: 0x7ff, Ours: []cbm.Mask{0x7ff, 0x600}}},
	}
}

func fixture(t *testing.T) string {
	t.Helper()
	text, err := os.ReadFile("testdata/version-1")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func readText(t *testing.T, text, boot string) (Changes, error) {
	t.Helper()
	return In(filetree.Write(t, filetree.Files{"journal": text}), boot).Read()
}

func TestVersion1Opens(t *testing.T) {
	if got, err := readText(t, fixture(t), boot); err != nil || !reflect.DeepEqual(got, fixtureChanges()) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestVersion2Opens(t *testing.T) {
	text, err := os.ReadFile("testdata/version-2")
	if err != nil {
		t.Fatal(err)
	}
	want := Changes{
		Pins:    []Pin{{Thread: Thread{PID: 410, TID: 410, Start: 9000}, Whole: true, Since: 9500, CPUs: []cpuset.Set{cpuset.Of(0, 1, 2, 3), cpuset.Of(4, 5, 6, 7)}}},
		Members: []Thread{{PID: 600, TID: 600, Start: 9200}}, Shrinks: fixtureChanges().Shrinks,
	}
	if got, err := readText(t, string(text), boot); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestVersion3Opens(t *testing.T) {
	text, err := os.ReadFile("testdata/version-3")
	if err != nil {
		t.Fatal(err)
	}
	want := Changes{Shrinks: fixtureChanges().Shrinks, Monitors: []Monitor{{Name: "cachepartd.w7"}, {Parent: "cachepartd.1", Name: "cachepartd.w9"}}}
	if got, err := readText(t, string(text), boot); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestVersion4OpensAndIsWritten(t *testing.T) {
	text, err := os.ReadFile("testdata/version-4")
	if err != nil {
		t.Fatal(err)
	}
	want := Changes{
		Pins: []Pin{
			{Thread: Thread{PID: 410, TID: 410, Start: 9000}, Whole: true, Since: 9500, CPUs: []cpuset.Set{cpuset.Of(0, 1, 2, 3)}, Cgroup: "/system.slice/db.service"},
			{Thread: Thread{PID: 500, TID: 500, Start: 9100}, Whole: true, Since: 9500, CPUs: []cpuset.Set{cpuset.Of(4, 5, 6, 7)}},
		},
		Members: []Thread{{PID: 600, TID: 600, Start: 9200}}, Shrinks: fixtureChanges().Shrinks, Monitors: []Monitor{{Name: "cachepartd.w7"}},
	}
	if got, err := readText(t, string(text), boot); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	file := In(t.TempDir(), boot)
	if err := file.Write(want); err != nil || string(file.written) != string(text) {
		t.Errorf("this release writes %s, %v", file.written, err)
	}
}

func TestWriteReadRemove(t *testing.T) {
	dir := t.TempDir()
	file := In(dir, boot)
	for range 2 { // the second write must notice that someone deleted the first
		if err := file.Write(fixtureChanges()); err != nil {
			t.Fatal(err)
		}
		if got, err := In(dir, boot).Read(); err != nil || !reflect.DeepEqual(got, fixtureChanges()) {
			t.Errorf("got %+v, %v", got, err)
		}
		if err := In(dir, boot).Remove(); err != nil {
			t.Fatal(err)
		}
	}
	if got, err := file.Read(); err != nil || got.records() > 0 {
		t.Errorf("without a file: %+v, %v", got, err)
	}
}

func TestVoidAfterAReboot(t *testing.T) {
	if got, err := readText(t, fixture(t), "another boot"); err != nil || got.records() > 0 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestANewerVersionIsRefused(t *testing.T) {
	header := `{"version":5,"boot":"` + boot + `"}`
	_, err := readText(t, fmt.Sprintf("%08x %s\n", crc32.ChecksumIEEE([]byte(header)), header), boot)
	if err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "version 5") {
		t.Errorf("got %v", err)
	}
}

func TestDamageIsNoticedAndCostsOnlyTheLinesItHits(t *testing.T) {
	text, all := fixture(t), fixtureChanges().records()
	for at := range len(text) - 1 {
		got, err := readText(t, text[:at]+"#"+text[at+1:], boot)
		if !errors.Is(err, ErrDamaged) || got.records() < all-2 { // a lost newline joins two lines
			t.Fatalf("byte %d changed: %d records, %v", at, got.records(), err)
		}
		if _, err := readText(t, text[:at], boot); !errors.Is(err, ErrDamaged) {
			t.Fatalf("cut at %d: %v", at, err)
		}
	}
}

func TestOneOwnerAtATime(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "run")
	first, err := Lock(dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Lock(dir); err == nil || !strings.Contains(err.Error(), "already running") {
		t.Errorf("a second lock gave %v", err)
	}
	first.Close()
	second, err := Lock(dir)
	if err != nil {
		t.Fatal(err)
	}
	second.Close()
}

// Package curvestore remembers measured curves by workload, across phases and restarts.
package curvestore

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cachepartd/cachepartd/internal/fileio/atomicfile"
	"github.com/cachepartd/cachepartd/internal/fileio/jsonfile"
	"github.com/cachepartd/cachepartd/internal/fileio/textfile"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/model"
	"github.com/cachepartd/cachepartd/internal/profiler"
)

const (
	version    = 3
	maxBytes   = 8 << 20
	maxCurves  = 1024
	maxPerName = 4 // phases of one workload, or kinds of member under one name
	maxPoints  = 64
	maxFound   = 32 // fitting one takes about a millisecond
)

// Errors of Load.
var (
	ErrDamaged = errors.New("the curve file is damaged")
	ErrNewer   = errors.New("the curve file is of a newer release")
)

type file struct {
	Version int     `json:"version"`
	Curves  []entry `json:"curves"` // oldest first
}

// entry keeps the points, not the fit, with the size of a way: both carry over to other hosts.
type entry struct {
	Program  string  `json:"program"`
	Name     string  `json:"name"`
	Ways     int     `json:"ways"`
	WayBytes int64   `json:"way_bytes"`
	Points   []point `json:"points"`

	// Version 1 lacks these. Its curves are those of single threads, for which zeros are right.
	Unit    string   `json:"unit,omitzero"`
	CPUs    float64  `json:"cpus,omitzero"`
	Sharing *float64 `json:"sharing,omitzero"`

	// Version 2 lacks these, and has Traffic: the bytes that the monitors saw for each one that the misses account for.
	Uncounted float64 `json:"uncounted,omitzero"`
	Progress  string  `json:"progress,omitzero"`
	Traffic   float64 `json:"traffic,omitzero"`
}

// upgraded works out from the points what the versions before 3 did not store.
func (e entry) upgraded() entry {
	points := e.scaled(1)
	slices.SortFunc(points, func(a, b model.Point) int { return cmp.Compare(a.Ways, b.Ways) })
	for _, p := range points {
		e.Uncounted += max(e.Traffic-1, 0) * p.MPKI / float64(len(points))
	}
	e.Traffic = 0
	if profiler.ProgressOf(points, points, e.Uncounted) == model.ByMisses { // The points count instructions, and not references.
		e.Progress = model.ByMisses.String()
	}
	return e
}

func (e entry) progress() (model.Progress, bool) {
	for _, p := range []model.Progress{model.ByInstructions, model.ByReferences, model.ByMisses} {
		if p.String() == e.Progress {
			return p, true
		}
	}
	return model.ByInstructions, e.Progress == ""
}

type point struct {
	Ways  float64 `json:"ways"`
	IPC   float64 `json:"ipc"`
	APKI  float64 `json:"apki"`
	MPKI  float64 `json:"mpki"`
	Error float64 `json:"error"`
}

func within[T cmp.Ordered](value, low, high T) bool { return value >= low && value <= high }

func (p point) plausible() bool {
	return within(p.Ways, 1e-3, 1e3) && within(p.IPC, 1e-3, 100) && within(p.APKI, 0, 1e4) &&
		within(p.MPKI, 0, p.APKI*1.001) && within(p.Error, 1e-6, 100)
}

func (e entry) plausible() bool {
	_, knownProgress := e.progress()
	sharing := e.Sharing == nil || within(*e.Sharing, 0, 1)
	traffic := within(e.Traffic, 0, 100) && within(e.Uncounted, 0, 1e6)
	traits := knownProgress && sharing && traffic && within(e.CPUs, 0, 1e4)
	cache := within(e.Ways, 1, maxPoints) && within(e.WayBytes, 0, 1<<32)
	points := within(len(e.Points), 1, maxPoints) && !slices.ContainsFunc(e.Points, func(p point) bool { return !p.plausible() })
	return traits && cache && points
}

// Store is the curves in memory. It is immutable, and the zero value is empty.
type Store struct {
	entries []entry
	changes int
}

// Load reads the file at path; a missing one is empty. The Store is usable whatever the error, and
// with ErrDamaged it holds the curves that are intact.
func Load(path string) (Store, error) {
	s := Store{}
	text, err := textfile.Read(path, nil, maxBytes)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if errors.As(err, new(*fs.PathError)) {
		return s, err
	} else if err != nil {
		return s, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return Parse(path, text)
}

// Parse is Load for the text of the file at path.
func Parse(path string, text []byte) (s Store, err error) {
	var header struct{ Version int }
	if json.Unmarshal(text, &header) == nil && header.Version > version {
		return s, fmt.Errorf("%w: %s has format version %d, and this release reads up to %d", ErrNewer, path, header.Version, version)
	}
	var content file
	if err := jsonfile.Decode(text, &content); err != nil {
		return s, fmt.Errorf("%w: %s: %w", ErrDamaged, path, err)
	}
	if content.Version < 1 {
		return s, fmt.Errorf("%w: %s has no format version", ErrDamaged, path)
	}
	for _, e := range content.Curves {
		switch {
		case !e.plausible():
			err = fmt.Errorf("%w: %s: the curve of %q has impossible values", ErrDamaged, path, e.Name)
		case content.Version < version:
			s.entries = append(s.entries, e.upgraded())
		default:
			s.entries = append(s.entries, e)
		}
	}
	if err != nil {
		s.changes++
	}
	return s, err
}

// Changes counts how often the store has come to differ from the file that it was loaded from.
func (s Store) Changes() int { return s.changes }

// Save writes the file.
func (s Store) Save(path string) error {
	content, err := json.Marshal(file{Version: version, Curves: s.entries})
	if err == nil {
		err = os.MkdirAll(filepath.Dir(path), 0o700)
	}
	if err == nil {
		err = atomicfile.Write(path, append(content, '\n'), 0o600)
	}
	if err != nil {
		return fmt.Errorf("cannot save curves: %w; make room in %s, or set curves_file", err, filepath.Dir(path))
	}
	return nil
}

// With implements profiler.Store. It forgets the oldest curves past the limits.
func (s Store) With(who profiler.Identity, wayBytes int64, curve model.Curve) profiler.Store {
	added := entry{
		Program: storable(who.Program), Name: storable(who.Names[0]), Unit: storable(who.Unit), Ways: len(curve.IPC), WayBytes: wayBytes,
		CPUs: curve.CPUs, Uncounted: curve.Uncounted, Progress: curve.Progress.String(),
	}
	if curve.SharingMeasured {
		added.Sharing = &curve.Sharing
	}
	for _, p := range curve.Points {
		added.Points = append(added.Points, point(p))
	}
	if !added.plausible() {
		return s
	}
	s.entries = slices.DeleteFunc(slices.Clone(s.entries), func(e entry) bool { return e.sameWorkload(added) && slices.Equal(e.Points, added.Points) })
	s.entries = append(s.entries, added)
	s.changes++
	namesakes := 0
	for i := len(s.entries) - 1; i >= 0; i-- {
		if s.entries[i].sameWorkload(added) {
			namesakes++
			if namesakes > maxPerName {
				s.entries = slices.Delete(s.entries, i, i+1)
			}
		}
	}
	s.entries = slices.Delete(s.entries, 0, max(len(s.entries)-maxCurves, 0))
	return s
}

func (e entry) sameWorkload(other entry) bool {
	return e.Program == other.Program && e.Name == other.Name && e.Unit == other.Unit
}

// storable is the name as it will read back: JSON holds only valid UTF-8.
func storable(name string) string { return string([]rune(name)) }

// Find implements profiler.Store. It goes by the executable's base name, as hosts install programs in
// different places, and by the other names alone where the executable is unknown.
func (s Store) Find(who profiler.Identity, ways int, wayBytes int64) (found []profiler.Saved) {
	program := storable(who.Program)
	for _, e := range slices.Backward(s.entries) {
		named := slices.ContainsFunc(who.Names, func(name string) bool { return storable(name) == e.Name })
		bothKnown := program != "" && e.Program != ""
		otherProgram := bothKnown && filepath.Base(e.Program) != filepath.Base(program)
		if !named || otherProgram {
			continue
		}
		found = append(found, profiler.Saved{Curve: e.fit(ways, wayBytes), Own: e.isOf(storable(who.Unit))})
		if len(found) == maxFound {
			break
		}
	}
	return found
}

// isOf also knows a virtual machine by libvirt's name for one of its boots, under which earlier releases saved its curves.
func (e entry) isOf(unit string) bool {
	return e.Unit == unit || strings.HasPrefix(e.Unit, "qemu-") && host.VMPrefix+host.GuestName(e.Unit) == unit
}

// fit carries the points over to a cache of that shape.
func (e entry) fit(ways int, wayBytes int64) model.Curve {
	scale := float64(ways) / float64(e.Ways)
	if e.WayBytes > 0 && wayBytes > 0 {
		scale = float64(e.WayBytes) / float64(wayBytes)
	}
	curve := profiler.Fit(e.scaled(scale), ways)
	curve.Traits = model.Traits{CPUs: e.CPUs, Uncounted: e.Uncounted}
	curve.Progress, _ = e.progress()
	if e.Sharing != nil {
		curve.Sharing, curve.SharingMeasured = *e.Sharing, true
	}
	return curve
}

// scaled is the points, each at that many times its ways.
func (e entry) scaled(scale float64) []model.Point {
	var points []model.Point
	for _, p := range e.Points {
		p.Ways *= scale
		points = append(points, model.Point(p))
	}
	return points
}

// Newest yields the newest curve of each workload, newest first, fitted to the cache that Cache gives.
func (s Store) Newest() iter.Seq2[profiler.Identity, model.Curve] {
	return func(yield func(profiler.Identity, model.Curve) bool) {
		seen := map[[3]string]bool{}
		for _, e := range slices.Backward(s.entries) {
			key := [3]string{e.Program, e.Name, e.Unit}
			if !seen[key] && !yield(profiler.Identity{Program: e.Program, Unit: e.Unit, Names: []string{e.Name}}, profiler.ForPlanning(e.fit(s.Cache()))) {
				return
			}
			seen[key] = true
		}
	}
}

// Len is the number of curves.
func (s Store) Len() int { return len(s.entries) }

// Cache is the shape of the cache that the newest curve was measured on, or zeros.
func (s Store) Cache() (ways int, wayBytes int64) {
	if len(s.entries) == 0 {
		return 0, 0
	}
	newest := s.entries[len(s.entries)-1]
	return newest.Ways, newest.WayBytes
}

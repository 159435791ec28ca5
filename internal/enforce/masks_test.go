package enforce

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cachepartd/cachepartd/internal/enforce/journal"
	"github.com/cachepartd/cachepartd/internal/host"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
	"github.com/cachepartd/cachepartd/internal/resctrl"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// folderView is a view of plain files with those schemata, by group. Such a file holds the last write to it.
func folderView(t *testing.T, schemata map[string]string) *view {
	v := &view{resctrl: resctrl.FS{Path: t.TempDir()}, mounted: true}
	for group, text := range schemata {
		folder := filepath.Join(v.resctrl.Path, group)
		if err := errors.Join(os.MkdirAll(folder, 0o755), os.WriteFile(folder+"/schemata", []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
		if group != resctrl.Default {
			v.groups = append(v.groups, group)
		}
	}
	return v
}

func oneLine(s resctrl.Schemata) string { return strings.Join(strings.Fields(s.String()), " ") }

func TestPlanMasks(t *testing.T) {
	slot := resctrl.Slot{Resource: "L3", Domain: 0}
	shrunk := map[resctrl.Slot]journal.Shrink{slot: {Resource: "L3", Original: 0x7ff, Ours: []cbm.Mask{0x3}}}
	for name, c := range map[string]struct {
		now           string // of the default group
		l3            []string
		shrinks       map[resctrl.Slot]journal.Shrink
		layout        host.Layout
		class, rest   string
		originalOfAny cbm.Mask // that is journalled; 0: none
	}{
		"an operator's limits carry over": {
			now: "L3:0=7ff;1=ff\nMB:0=50;1=100", layout: host.Layout{Classes: []host.Class{{0: {Mask: 0x1}}}},
			class: "L3:0=1;1=ff MB:0=50;1=100", rest: "L3:0=7ff;1=ff MB:0=50;1=100",
		},
		"a throttle": {
			now: "L3:0=7ff\nMB:0=100", layout: host.Layout{Classes: []host.Class{{0: {Mask: 0x1, Throttle: 20}}}},
			class: "L3:0=1 MB:0=20", rest: "L3:0=7ff MB:0=100",
		},
		"code and data get one mask": {
			now: "L3CODE:0=7ff\nL3DATA:0=7ff", l3: []string{"L3CODE", "L3DATA"}, layout: host.Layout{Classes: []host.Class{{0: {Mask: 0x6}}}},
			class: "L3CODE:0=6 L3DATA:0=6", rest: "L3CODE:0=7ff L3DATA:0=7ff",
		},
		"a narrowed default is journalled, and an idle class has no more": {
			now: "L3:0=7ff", layout: host.Layout{Classes: []host.Class{{}}, Default: map[host.DomainID]cbm.Mask{0: 0x3}},
			class: "L3:0=3", rest: "L3:0=3", originalOfAny: 0x7ff,
		},
		"our own narrowing is not taken for the operator's": {
			now: "L3:0=3", shrinks: shrunk, layout: host.Layout{Classes: []host.Class{{}}},
			class: "L3:0=7ff", rest: "L3:0=7ff", originalOfAny: 0x7ff,
		},
		"the operator has changed it since": {
			now: "L3:0=f", shrinks: shrunk, layout: host.Layout{Classes: []host.Class{{}}}, class: "L3:0=f", rest: "L3:0=f",
		},
	} {
		known := &written{info: resctrl.Info{L3: []string{"L3"}}, groups: map[string]resctrl.Schemata{}}
		if c.l3 != nil {
			known.info.L3 = c.l3
		}
		e := &Enforcer{layout: c.layout, shrinks: c.shrinks}
		m := must(e.planMasks(folderView(t, map[string]string{resctrl.Default: c.now}), known))
		class, rest := oneLine(m.groups[resctrl.GroupName(0)]), oneLine(m.groups[resctrl.Default])
		if class != c.class || rest != c.rest || m.shrinks[slot].Original != c.originalOfAny {
			t.Errorf("%s: the class has %q and the default group %q, with the records %v", name, class, rest, m.shrinks)
		}
	}
}

func TestOnlyWhatDiffersIsWrittenAndWideningComesLast(t *testing.T) {
	ways := func(first, second uint64) resctrl.Schemata {
		return resctrl.Schemata{{Resource: "L3", Domain: 0}: first, {Resource: "L3", Domain: 1}: second}
	}
	for name, c := range map[string]struct {
		want resctrl.Schemata
		last string
	}{
		"nothing":   {ways(0x6, 0x6), ""},
		"narrowing": {ways(0x2, 0x6), "L3:0=2"},
		"both":      {ways(0x7, 0x2), "L3:0=7"},
		"a shift":   {ways(0x2, 0xc), "L3:1=c"},
	} {
		group := resctrl.GroupName(0)
		v := folderView(t, map[string]string{group: ""})
		err := masks{now: map[string]resctrl.Schemata{group: ways(0x6, 0x6)}, groups: map[string]resctrl.Schemata{group: c.want}}.write(v)
		if last := strings.TrimSpace(string(must(os.ReadFile(filepath.Join(v.resctrl.Path, group, "schemata"))))); err != nil || last != c.last {
			t.Errorf("%s: the last write is %q: %v", name, last, err)
		}
	}
}

func TestRemoveGroupsKeepsTheFirstClasses(t *testing.T) {
	v := folderView(t, nil)
	for class := range 3 {
		v.groups = append(v.groups, resctrl.GroupName(class))
		if err := v.resctrl.Create(resctrl.GroupName(class)); err != nil {
			t.Fatal(err)
		}
	}
	if err := removeGroups(v, 1); err != nil {
		t.Fatal(err)
	}
	if left := must(os.ReadDir(v.resctrl.Path)); len(left) != 1 || left[0].Name() != resctrl.GroupName(0) {
		t.Errorf("%v is left", left)
	}
}

func TestWhatWasWrittenHoldsWhileItsGroupsLast(t *testing.T) {
	group := resctrl.GroupName(0)
	w := &written{mount: resctrl.FS{Path: "/a"}, groups: map[string]resctrl.Schemata{resctrl.Default: nil, group: nil}}
	for name, c := range map[string]struct {
		now   view
		holds bool
	}{
		"as it was":       {view{resctrl: w.mount, groups: []string{group}}, true},
		"a group is gone": {view{resctrl: w.mount}, false},
		"another mount":   {view{resctrl: resctrl.FS{Path: "/b"}, groups: []string{group}}, false},
	} {
		if w.holds(&c.now) != c.holds {
			t.Errorf("%s: want %v", name, c.holds)
		}
	}
}

package top

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gdamore/tcell/v2"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// crowd has workloads 1 to count on 24 domains. The higher its number, the more a workload gains.
func crowd(count int) status.Status {
	s := status.Status{Mode: status.Enforcing, Ways: new(16), Plan: status.Plan{State: status.Applied}}
	for id := range 24 {
		s.Domains = append(s.Domains, status.Domain{ID: id, Usable: new(cbm.Mask(0xffff)), Classes: []status.Class{
			{Class: 0, Mask: 0x1, OccupancyBytes: new(int64(id << 20))}, {Class: 1, Mask: 0xfffe},
		}})
	}
	for n := 1; n <= count; n++ {
		s.Workloads = append(s.Workloads, status.Workload{Name: fmt.Sprint("job-", n, "\x1b"), Domains: []status.Part{{ID: n % 24}}, PredictedGain: new(float64(n) / 1000)})
	}
	return s
}

func newScreen(t *testing.T, width, height int) tcell.SimulationScreen {
	t.Helper()
	screen := tcell.NewSimulationScreen("")
	if err := screen.Init(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(screen.Fini)
	screen.SetSize(width, height)
	return screen
}

func contents(screen tcell.Screen) (text string, coloured bool) {
	width, height := screen.Size()
	for cell := range width * height {
		content, style, _ := screen.Get(cell%width, cell/width)
		_, background, _ := style.Decompose()
		text, coloured = text+content, coloured || background != tcell.ColorDefault
		if cell%width == width-1 {
			text += "\n"
		}
	}
	return text, coloured
}

func key(k tcell.Key, r rune) *tcell.EventKey { return tcell.NewEventKey(k, r, 0) }

func TestEveryOneOf500WorkloadsCanBeReached(t *testing.T) {
	screen, s := newScreen(t, 80, 24), state{status: crowd(500)}
	for _, step := range []struct {
		key  *tcell.EventKey
		want []string
	}{
		{key(tcell.KeyUp, 0), []string{"job-500?", "rows 1-", "occupancy 20.0 MiB"}},
		{key(tcell.KeyEnd, 0), []string{"job-1?", "-500 of 500", "occupancy 1.0 MiB"}},
		{key(tcell.KeyPgUp, 0), []string{"job-13?", "occupancy 13.0 MiB"}},
		{key(tcell.KeyRune, 's'), []string{"sort (domain)", "job-24?", "occupancy 0.0 MiB"}},
	} {
		s.press(step.key, 12, nil)
		s.draw(screen)
		for _, want := range step.want {
			if got, _ := contents(screen); !strings.Contains(got, want) {
				t.Errorf("after %s, no %q in:\n%s", step.key.Name(), want, got)
			}
		}
	}
}

func TestColourOnlyWhereItIsWanted(t *testing.T) {
	for _, want := range []bool{false, true} {
		screen := newScreen(t, 80, 24)
		(&state{status: crowd(3), colour: want}).draw(screen)
		if _, got := contents(screen); got != want {
			t.Errorf("coloured: %v, want %v", got, want)
		}
	}
}

func TestTheKeysShowOnAnyScreen(t *testing.T) {
	for height := 1; height <= 12; height++ {
		for _, s := range []state{{status: crowd(500)}, {status: crowd(0)}, {}, {page: make([]string, 5), scroll: 99}} {
			screen := newScreen(t, 4*height, height)
			s.press(key(tcell.KeyEnd, 0), height/2, nil)
			s.draw(screen)
			if got, _ := contents(screen); !strings.HasPrefix(lines(got)[height-1], "↑↓") {
				t.Errorf("with %d rows:\n%s", height, got)
			}
		}
	}
}

// watched passes on each picture that is shown.
type watched struct {
	tcell.Screen
	shown chan string
}

func (w watched) Show() {
	text, _ := contents(w.Screen)
	w.shown <- text
}

func TestOutlastsTheDaemonAndExplains(t *testing.T) {
	screen, answers := watched{newScreen(t, 80, 24), make(chan string)}, make(chan error, 1)
	go func() {
		defer close(screen.shown)
		Run(t.Context(), screen, crowd(1), Options{
			Interval: time.Millisecond,
			Fetch:    func(context.Context) (status.Status, error) { return crowd(2), <-answers },
			Explain:  func(_ context.Context, name string) string { return "all about " + name },
		})
	}()
	defer close(answers)
	press := func(k tcell.Key, r rune) func() { return func() { _ = screen.PostEvent(key(k, r)) } } // its queue is empty
	for _, step := range []struct {
		act  func()
		want string
	}{
		{func() {}, "of 1"},
		{func() { answers <- errors.New("it is gone") }, "stale: it is gone"},
		{func() { answers <- nil }, "of 2"},
		{press(tcell.KeyEnter, 0), "all about job-2"},
		{press(tcell.KeyRune, 'q'), "of 2"},
		{press(tcell.KeyRune, 'q'), "the end"},
	} {
		step.act()
		for text, running := <-screen.shown; !strings.Contains(text, step.want); text, running = <-screen.shown {
			if !running && step.want == "the end" {
				return
			} else if !running {
				t.Fatalf("it ended before %q", step.want)
			}
		}
	}
}

func TestAHostWithoutMasksShowsWorkloadsAndNoWays(t *testing.T) {
	s := crowd(3)
	s.NoMasks = new("masks is off")
	for i := range s.Domains {
		s.Domains[i].Classes = nil
	}
	for i := range s.Workloads {
		s.Workloads[i].IPC = new(1.0)
	}
	screen := newScreen(t, 80, 24)
	(&state{status: s, usage: true}).draw(screen)
	drawn, _ := contents(screen)
	for _, got := range []string{drawn, Frame(s)} {
		showsPlaces := strings.Contains(got, "  3     0.0  job-3?") && strings.Contains(got, "ON L3")
		if !showsPlaces || strings.Contains(got, "WAYS") || strings.Contains(got, "usage") {
			t.Errorf("got:\n%s", got)
		}
	}
}

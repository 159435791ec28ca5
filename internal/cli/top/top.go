// Package top is the live view of 'cachepartctl top'.
package top

import (
	"context"
	"slices"
	"time"

	"github.com/gdamore/tcell/v2"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

// Options say what to show, and how.
type Options struct {
	Fetch    func(context.Context) (status.Status, error)
	Explain  func(ctx context.Context, name string) string
	Interval time.Duration
	Colour   bool
}

// state is what the screen shows.
type state struct {
	status   status.Status
	trouble  error // the status is stale
	order    order
	selected string   // name; "": the first row
	first    int      // the row at the top
	page     []string // an explanation that covers the view, or nil
	scroll   int
	colour   bool
	usage    bool // the rows show occupancy and bandwidth
}

// Run shows the view until the user quits or the context ends. It outlasts a restart of the daemon.
// The screen must be initialized.
func Run(ctx context.Context, screen tcell.Screen, initial status.Status, o Options) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	events, updates := make(chan tcell.Event), make(chan func(*state))
	go screen.ChannelEvents(events, ctx.Done())
	// The daemon is asked from other goroutines, so that the keys work while it does not answer.
	send := func(update func(*state)) {
		select {
		case updates <- update:
		case <-ctx.Done():
		}
	}
	go poll(ctx, o, send)
	explain := func(name string) {
		page := lines(o.Explain(ctx, name))
		send(func(s *state) { s.page, s.scroll = page, 0 })
	}
	for s := (state{status: initial, colour: o.Colour}); ; {
		s.draw(screen)
		select {
		case <-ctx.Done():
			return
		case update := <-updates:
			update(&s)
		case event := <-events:
			_, height := screen.Size()
			if key, ok := event.(*tcell.EventKey); ok && !s.press(key, height/2, explain) {
				return
			}
		}
	}
}

func poll(ctx context.Context, o Options, send func(func(*state))) {
	for ticks := time.Tick(o.Interval); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		}
		fresh, err := o.Fetch(ctx)
		send(func(s *state) {
			s.trouble = err
			if err == nil {
				s.status = fresh
			}
		})
	}
}

// press is false for a key that quits.
func (s *state) press(key *tcell.EventKey, pageRows int, explain func(name string)) bool {
	const far = 1 << 24
	steps := map[string]int{"Up": -1, "Rune[k]": -1, "Down": 1, "Rune[j]": 1, "PgUp": -pageRows, "PgDn": pageRows, "Home": -far, "End": far}[key.Name()]
	back := key.Key() == tcell.KeyEscape || key.Rune() == 'q'
	workloads, row := s.rows()
	switch {
	case key.Key() == tcell.KeyCtrlC, back && s.page == nil:
		return false
	case s.page != nil && (back || key.Key() == tcell.KeyEnter):
		s.page = nil
	case s.page != nil:
		s.scroll += steps
	case key.Rune() == 's':
		s.order, s.selected = (s.order+1)%orders, ""
	case key.Rune() == 'u':
		s.usage = !s.usage
	case len(workloads) == 0:
	case key.Key() == tcell.KeyEnter:
		go explain(workloads[row].Name)
	case steps != 0:
		s.selected = workloads[min(max(row+steps, 0), len(workloads)-1)].Name
	}
	return true
}

// rows gives the workloads in order, and the selected one's place.
func (s *state) rows() ([]status.Workload, int) {
	workloads := s.order.sorted(s.status.Workloads)
	return workloads, max(slices.IndexFunc(workloads, func(w status.Workload) bool { return w.Name == s.selected }), 0)
}

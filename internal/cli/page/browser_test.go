//go:build browser

package page

import (
	"encoding/json"
	"fmt"
	"html"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
	"github.com/cachepartd/cachepartd/internal/history"
	"github.com/cachepartd/cachepartd/internal/host/cbm"
)

// inspector shows the page in a frame, and writes what the browser has made of it.
const inspector = `<!doctype html><link rel="icon" href="data:,"><iframe src="/report" width="%d" height="900" onload="
const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
const shade = colour => colour.match(/[0-9.]+/g).slice(0, 3).reduce((sum, part) => sum + part / 765, 0);
const style = getComputedStyle(page.body);
document.body.textContent = 'FOUND' + JSON.stringify({
	Foreign: all('script, img, iframe, a, link, [onerror], [onload], [src], [href]').length, Title: page.title,
	Overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
	Headings: all('h1, h2').map(e => e.textContent), Names: all('.card h3, .wide td:first-child').map(e => e.textContent),
	Drawn: ['.band', '.measured', '.block', 'polyline', '.granted'].filter(s => all(s).some(e => e.getBBox().width > 0)).length,
	Smallest: Math.min(...all('.chart text:not(.minor)').map(e => e.getBoundingClientRect().height)),
	Paper: shade(style.backgroundColor), Ink: shade(style.color),
})"></iframe>`

func hostileNames() []string {
	return []string{
		`<script>document.title="run"</script>`, `"><img src=/stolen onerror=alert(1)>`, `</title></svg></style><a href=/stolen>x`,
		"{{.}} &amp; \x1b[2J\u202e\n世界", strings.Repeat("W", 300),
	}
}

func hostileHistory(t *testing.T) history.Answer {
	t.Helper()
	s := status.Status{Mode: status.Simulated, Objective: "throughput", Ways: new(11), Plan: status.Plan{
		State: status.Applied, MeasuredGain: new(0.05), Low: new(0.04), High: new(0.06),
	}}
	dir := t.TempDir()
	recorder := history.Record(dir, history.Limits{Age: time.Hour, Bytes: 1e6}, history.Identity{Name: hostileNames()[0], CPUModel: hostileNames()[2]}, "started", slog.New(slog.DiscardHandler))
	for i, name := range hostileNames() {
		s.Workloads = append(s.Workloads, status.Workload{
			Name: name, Cgroup: name, CPUs: float64(9 - i), MeasuredGain: new(0.05), Low: new(0.04), High: new(0.06),
			Domains: []status.Part{{Mask: new(cbm.Run(2*i, 3))}},
			Curve:   &status.Curve{Source: name, IPC: slices.Repeat([]float64{1}, 11)},
		})
		recorder.Event(status.Event{Kind: status.EventTrial, Workloads: []string{name}, Reason: name})
	}
	recorder.Status(s)
	recorder.Close()
	a, err := history.Read(dir, history.Period{}, time.Now())
	if err != nil {
		t.Fatal(err)
	}
	a.Events = a.Events[:len(a.Events)-1] // without the stop, the one sample lasts
	return a
}

type findings struct {
	Foreign, Overflow, Drawn int
	Title                    string
	Headings, Names          []string
	Paper, Ink, Smallest     float64
}

// inspect returns what Chromium found, and the paths that it asked for.
func inspect(t *testing.T, page string, width int, dark bool) (found findings, asked []string) {
	t.Helper()
	var mu sync.Mutex
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		if asked = append(asked, r.URL.Path); r.URL.Path == "/report" {
			fmt.Fprint(w, page)
		} else {
			fmt.Fprintf(w, inspector, width)
		}
	}))
	flags := strings.Fields("--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync")
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox")
	}
	scheme := map[bool]string{true: "0", false: "1"}[dark]
	flags = append(flags, "--user-data-dir="+t.TempDir(), "--blink-settings=preferredColorScheme="+scheme, "--dump-dom", server.URL)
	dom, err := exec.CommandContext(t.Context(), "chromium", flags...).Output()
	server.Close()
	text := regexp.MustCompile(`FOUND(\{".*\})`).FindSubmatch(dom)
	if err != nil || text == nil {
		t.Fatalf("chromium, which must be on the PATH: %v\n%s", err, dom)
	}
	if err := json.Unmarshal([]byte(html.UnescapeString(string(text[1]))), &found); err != nil {
		t.Fatal(err)
	}
	return found, asked
}

func TestInChromiumNamesStayTextAndThePageReads(t *testing.T) {
	var page strings.Builder
	if err := Write(&page, hostileHistory(t)); err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, name := range hostileNames() {
		names = append(names, printable.Text(name))
	}
	for width, dark := range map[int]bool{1000: false, 400: true} {
		got, asked := inspect(t, page.String(), width, dark)
		if got.Foreign > 0 || !strings.HasPrefix(got.Title, "cachepartd") || !slices.Equal(got.Names, names) || !slices.Equal(asked, []string{"/", "/report"}) {
			t.Errorf("a name is not text: %+v; it asked for %v", got, asked)
		}
		if !strings.HasPrefix(got.Headings[0], "Partitioning gained 1.8 CPUs, or +5.0%") || got.Drawn != 5 || got.Overflow > 0 || got.Smallest < 10 {
			t.Errorf("at %d pixels: %+v", width, got)
		}
		if contrast := got.Paper - got.Ink; dark && contrast > -0.7 || !dark && contrast < 0.7 {
			t.Errorf("dark: %v; the paper is %.2f bright, and the ink %.2f", dark, got.Paper, got.Ink)
		}
	}
}

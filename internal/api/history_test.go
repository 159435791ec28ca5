package api

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cachepartd/cachepartd/internal/history"
)

type fakeHistorian struct {
	fakeDaemon
	dir string
}

func (h *fakeHistorian) HistoryDir() string { return h.dir }

func TestTheHistoryIsServedForAPeriod(t *testing.T) {
	daemon := &fakeHistorian{dir: t.TempDir()}
	const events = `{"time":"2026-03-01T01:00:00Z"}` + "\n" + `{"time":"2026-03-01T02:00:00Z"}` + "\n" + `{"time":"2026-03-01T03:00:00Z"}` + "\n"
	if err := os.WriteFile(filepath.Join(daemon.dir, "events-000001-1772323200.v1.jsonl"), []byte(events), 0o600); err != nil {
		t.Fatal(err)
	}
	for query, want := range map[string]struct{ code, lines int }{
		"since=2026-03-01T02:00:00Z":                            {http.StatusOK, 2},
		"since=2026-03-01T01:30:00Z&until=2026-03-01T02:30:00Z": {http.StatusOK, 1},
		"since=2026-03-01T02:00:00Z&until=2026-03-01T01:00:00Z": {http.StatusBadRequest, 1},
		"since=2026-03-01T02:00:00Z&until=noon":                 {http.StatusBadRequest, 1},
		"until=2026-03-01T02:00:00Z":                            {http.StatusBadRequest, 1},
	} {
		got := httptest.NewRecorder()
		serveHistory(daemon)(got, httptest.NewRequest(http.MethodGet, historyRoute+"?"+query, nil))
		if got.Code != want.code || strings.Count(got.Body.String(), "\n") != want.lines {
			t.Errorf("%s: %d %s", query, got.Code, got.Body)
		}
	}
	a, err := Client(start(t, daemon)).History(t.Context(), history.Period{Until: time.Date(2026, 3, 1, 2, 0, 0, 0, time.UTC)})
	if err != nil || len(a.Events) != 2 {
		t.Errorf("got %v, %v", a.Events, err)
	}
}

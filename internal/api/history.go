package api

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/cachepartd/cachepartd/internal/history"
)

const historyRoute = "/v1/history"

// Historian is a Daemon that keeps a history, which its readers may have no right to open.
type Historian interface {
	// HistoryDir is "" if it keeps none.
	HistoryDir() string
}

// serveHistory passes on stored lines, and leaves the cost of parsing them to the client.
func serveHistory(daemon Historian) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		period, err := periodOf(r.URL.Query())
		switch {
		case err != nil:
			http.Error(w, err.Error(), http.StatusBadRequest)
		case daemon.HistoryDir() == "":
			http.Error(w, "it keeps no history; set history_dir, and restart it", http.StatusConflict)
		default:
			out := &counted{Writer: w}
			if err := history.Export(out, daemon.HistoryDir(), period, time.Now()); err != nil && out.bytes > 0 {
				panic(http.ErrAbortHandler) // so that the client cannot take a part for the whole
			} else if err != nil {
				http.Error(w, "read the history: "+err.Error(), http.StatusInternalServerError)
			}
		}
	}
}

func periodOf(query url.Values) (period history.Period, err error) {
	if period.Since, err = time.Parse(time.RFC3339, query.Get("since")); err != nil {
		return period, errors.New("give 'since' a time such as 2026-03-01T00:00:00Z")
	}
	if !query.Has("until") {
		return period, nil
	}
	if period.Until, err = time.Parse(time.RFC3339, query.Get("until")); err != nil {
		return period, errors.New("give 'until' a time such as 2026-03-01T00:00:00Z, or leave it out")
	}
	if period.Until.Before(period.Since) {
		return period, errors.New("'until' is before 'since'; swap them")
	}
	return period, nil
}

type counted struct {
	io.Writer
	bytes int
}

func (c *counted) Write(data []byte) (int, error) {
	c.bytes += len(data)
	return c.Writer.Write(data)
}

// History is the running daemon's.
func (c Client) History(ctx context.Context, period history.Period) (answer history.Answer, err error) {
	query := url.Values{"since": {period.Since.UTC().Format(time.RFC3339Nano)}}
	if !period.Until.IsZero() {
		query.Set("until", period.Until.UTC().Format(time.RFC3339Nano))
	}
	err = c.stream(ctx, http.MethodGet, historyRoute+"?"+query.Encode(), patience, func(body io.Reader) (err error) {
		answer, err = history.Parse(body, period)
		return err
	})
	return answer, err
}

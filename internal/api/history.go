package api

import (
	"context"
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
		since, err := time.Parse(time.RFC3339, r.URL.Query().Get("since"))
		switch {
		case err != nil:
			http.Error(w, "give 'since' a time such as 2026-03-01T00:00:00Z", http.StatusBadRequest)
		case daemon.HistoryDir() == "":
			http.Error(w, "it keeps no history; set history_dir, and restart it", http.StatusConflict)
		default:
			out := &counted{Writer: w}
			if err := history.Export(out, daemon.HistoryDir(), since, time.Now()); err != nil && out.bytes > 0 {
				panic(http.ErrAbortHandler) // so that the client cannot take a part for the whole
			} else if err != nil {
				http.Error(w, "read the history: "+err.Error(), http.StatusInternalServerError)
			}
		}
	}
}

type counted struct {
	io.Writer
	bytes int
}

func (c *counted) Write(data []byte) (int, error) {
	c.bytes += len(data)
	return c.Writer.Write(data)
}

// History is the running daemon's, from that time on.
func (c Client) History(ctx context.Context, since time.Time) (answer history.Answer, err error) {
	query := url.Values{"since": {since.UTC().Format(time.RFC3339Nano)}}
	err = c.stream(ctx, http.MethodGet, historyRoute+"?"+query.Encode(), patience, func(body io.Reader) (err error) {
		answer, err = history.Parse(body)
		return err
	})
	return answer, err
}

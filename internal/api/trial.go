package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/cachepartd/cachepartd/internal/api/status"
	"github.com/cachepartd/cachepartd/internal/cli/printable"
)

const (
	trialRoute = "/v1/trial"
	scoreRoute = "/v1/trial/score"
)

// Trier is a Daemon that can run an operator's trial.
type Trier interface {
	Trial(ctx context.Context, order status.TrialOrder, show func(status.Trial) error) error
	Score(turn int, value float64)
}

// serveTrial answers with a line of JSON for each update. The trial lasts no longer than the connection.
func serveTrial(daemon Trier) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		query := r.URL.Query()
		connection := http.NewResponseController(w)
		begun := false
		length, err := time.ParseDuration(query.Get("for"))
		if err != nil || length < status.ShortestTrial || length > status.LongestTrial {
			http.Error(w, fmt.Sprintf("give 'for' a time from %v to %v", status.ShortestTrial, status.LongestTrial), http.StatusBadRequest)
			return
		}
		_ = connection.SetReadDeadline(time.Time{}) // if that fails the connection is closed, and the trial ends
		order := status.TrialOrder{Length: length, Scored: query.Get("scored") == "true", LowerIsBetter: query.Get("lower_is_better") == "true"}
		err = daemon.Trial(r.Context(), order, func(update status.Trial) error {
			begun = true
			return errors.Join(connection.SetWriteDeadline(time.Now().Add(patience)), printable.WriteJSON(w, update), connection.Flush())
		})
		if err != nil && !begun {
			http.Error(w, err.Error(), http.StatusConflict)
		}
	}
}

func serveScore(daemon Trier) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		turn, turnErr := strconv.Atoi(r.URL.Query().Get("turn"))
		value, valueErr := strconv.ParseFloat(r.URL.Query().Get("value"), 64)
		if turnErr != nil || valueErr != nil || !ValidScore(value) {
			http.Error(w, "give 'turn' a trial's turn, and 'value' a number above 0", http.StatusBadRequest)
			return
		}
		daemon.Score(turn, value)
		reply(w, struct{}{})
	}
}

// ValidScore reports whether a gain can be worked out from such numbers: it is a ratio of two.
func ValidScore(value float64) bool {
	const farthest = 100 // powers of ten, so that no ratio overflows
	return math.Abs(math.Log10(value)) <= farthest
}

// Trial runs one, and passes on each update until one is Done. Ending the context ends the trial.
func (c Client) Trial(ctx context.Context, order status.TrialOrder, show func(status.Trial)) error {
	query := url.Values{"for": {order.Length.String()}, "scored": {fmt.Sprint(order.Scored)}, "lower_is_better": {fmt.Sprint(order.LowerIsBetter)}}
	// An update comes at each interval, which may be a minute.
	return c.stream(ctx, http.MethodPost, trialRoute+"?"+query.Encode(), order.Length+2*time.Minute, func(body io.Reader) error {
		for updates := json.NewDecoder(body); ; {
			var update status.Trial
			if err := updates.Decode(&update); err != nil {
				return err
			}
			show(update)
			if update.Done {
				return nil
			}
		}
	})
}

// Score answers a trial's turn.
func (c Client) Score(ctx context.Context, turn int, value float64) error {
	query := url.Values{"turn": {fmt.Sprint(turn)}, "value": {fmt.Sprint(value)}}
	_, err := c.ask(ctx, http.MethodPost, scoreRoute+"?"+query.Encode(), new(struct{}))
	return err
}

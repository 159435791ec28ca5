package api

import (
	"context"
	"net/http"
	"strconv"

	"github.com/cachepartd/cachepartd/internal/api/status"
)

const sampleRoute = "/v1/survey/sample"

// Sampler is a Daemon that can take part in a survey.
type Sampler interface {
	Sample(seed uint64) (status.Sample, error)
}

func serveSample(daemon Sampler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		seed, err := strconv.ParseUint(r.URL.Query().Get("seed"), 10, 64)
		if err != nil {
			http.Error(w, "give 'seed' a whole number from 0 up", http.StatusBadRequest)
			return
		}
		sample, err := daemon.Sample(seed)
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		reply(w, sample)
	}
}

// Sample asks for one moment of a survey.
func (c Client) Sample(ctx context.Context, seed uint64) (sample status.Sample, err error) {
	_, err = c.ask(ctx, http.MethodGet, sampleRoute+"?seed="+strconv.FormatUint(seed, 10), &sample)
	return sample, err
}

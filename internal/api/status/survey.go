package status

// NoBasis is that of a survey which claims no gain.
const NoBasis = "none"

// What the daemon would manage a host by.
const (
	ByMasks     = "masks" // and by placement, where that wins more
	ByPlacement = "placement"
)

// Survey says what managing a host could win. Gains and losses are shares.
type Survey struct {
	Host    string  `json:"host"`
	Seconds float64 `json:"seconds"` // for which it was watched
	Daemon  *string `json:"daemon"`  // the mode of the daemon that was asked; nil if the survey looked by itself
	L3s     int     `json:"l3s"`
	Means   *string `json:"means"` // nil where the daemon could do nothing

	// Basis is Measured, Estimated or NoBasis. With NoBasis the six gains are nil.
	Basis    string   `json:"basis"`
	Gain     *float64 `json:"gain"`
	Low      *float64 `json:"low"`
	High     *float64 `json:"high"`
	CPUs     *float64 `json:"cpus"` // the gain in CPUs
	CPUsLow  *float64 `json:"cpus_low"`
	CPUsHigh *float64 `json:"cpus_high"`

	Demand float64  `json:"demand"` // CPUs that the workloads got or waited for
	Steal  *float64 `json:"steal"`  // see Status

	Victims    []string         `json:"victims"` // names of workloads, the worst first
	Aggressors []string         `json:"aggressors"`
	Workloads  []SurveyWorkload `json:"workloads"` // the busiest first

	Next  string   `json:"next"` // what to do, in whole sentences
	Notes []string `json:"notes"`
}

// SurveyWorkload is a workload's mean over a survey. Its time away counts as no demand.
type SurveyWorkload struct {
	Name           string   `json:"name"`
	CPUs           float64  `json:"cpus"` // its demand
	Used           float64  `json:"cpus_used"`
	Steal          *float64 `json:"steal"`
	L3s            int      `json:"l3s"` // on which it usually runs
	IPC            *float64 `json:"ipc"`
	BytesPerSecond *float64 `json:"bytes_per_second"` // by its misses

	// These are the shares of its speed that the model has it lose on the host left alone. They are nil without a curve.
	CacheLoss  *float64 `json:"cache_loss"`  // to the neighbours that hold the cache
	SpreadLoss *float64 `json:"spread_loss"` // to holding a copy of its data in each L3
	LosesTo    []string `json:"loses_to"`    // those neighbours, the worst first

	Bandwidth *Bandwidth `json:"bandwidth"` // nil unless its neighbours' memory traffic slows it, or may
}

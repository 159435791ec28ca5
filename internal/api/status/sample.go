package status

// Sample is one moment of a survey. Its gains are shares of the host's throughput, whatever the weights.
type Sample struct {
	Mode        string   `json:"mode"`
	Reason      *string  `json:"reason"` // why no plan can be put in force
	Means       *string  `json:"means"`
	MasksKey    string   `json:"masks"`
	L3s         int      `json:"l3s"`
	Counters    bool     `json:"counters"`
	CacheEvents bool     `json:"cache_events"`
	Steal       *float64 `json:"steal"`
	Notes       []string `json:"notes"`

	// Drawn is what a plan would win, if each curve that is only estimated were the one that was drawn for this sample.
	Drawn     *float64 `json:"drawn"`
	Predicted *float64 `json:"predicted"` // of the loop's own plan; nil while it has none
	Measured  *Share   `json:"measured"`  // of the plan in force
	Recent    *Recent  `json:"recent"`

	Workloads []SampledWorkload `json:"workloads"`
}

// SampledWorkload is a workload in a Sample. It has no LosesTo.
type SampledWorkload struct {
	SurveyWorkload
	Blame map[string]float64 `json:"blame"` // the part of its CacheLoss that is due to each neighbour
}

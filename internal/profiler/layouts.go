package profiler

import "github.com/cachepartd/cachepartd/internal/model"

type layouts struct{}

func (l layouts) with(model.Snapshot, model.Window) layouts   { return l }
func (l layouts) pressureToTry(model.WorkloadID, int) float64 { return 1 }
func (p Profiler) withInferredCurves(Input) Profiler          { return p }

package planner

// Curves is a thread's curves as the sharing model reads them.
type Curves struct{ response response }

// CurvesOf needs a thread that passes Problem.Check.
func CurvesOf(t Thread) Curves { return Curves{newResponse(t)} }

// At is the IPC and the MPKI with that many ways, from none up. Past the last point they stay level.
func (c Curves) At(ways float64) (ipc, mpki float64) {
	r := &c.response
	if ways >= float64(r.ways()) {
		return r.ipc[r.ways()], r.mpki[r.ways()]
	}
	low := int(ways)
	part := ways - float64(low)
	return lerp(r.ipc[low], r.ipc[low+1], part), lerp(r.mpki[low], r.mpki[low+1], part)
}

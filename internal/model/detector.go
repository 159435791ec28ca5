package model

import "math"

// Detector tells a lasting change from noise. It is a cumulative sum: a reading that departs by more than the noise
// raises its level, any other lowers it, and it fires at level 1. So no single wild reading is enough, and a change that
// shows in most readings is found even if it does not show in all. The zero value is quiet and has seen no noise.
type Detector struct {
	level    float64
	variance float64
	readings float64 // behind the variance, up to noiseMemory
}

const (
	// noiseMemory is how many readings the noise is averaged over.
	noiseMemory = 30
	// standOut is the standard deviations by which a reading must depart. Noise alone does that once in 40.
	standOut = 2
)

// Count takes in a reading that departs or does not. Its weight is the inverse of the number of such readings
// that make the detector fire.
func (d Detector) Count(departs bool, weight float64) Detector {
	if !departs {
		weight = -weight
	}
	d.level = min(max(d.level+weight, 0), 1)
	return d
}

// StandsOut reports whether a reading that is beyond its tolerance by excess is so by more than noise explains.
func (d Detector) StandsOut(excess float64) bool { return excess > standOut*d.Noise() }

// Calibrated takes in the difference between two readings that only noise should tell apart. One outlier, which may
// be the very change that is looked for, raises the noise by little.
func (d Detector) Calibrated(difference float64) Detector {
	const outlier, least = 3, 0.01
	limit := outlier * max(d.Noise(), least)
	difference = min(math.Abs(difference), limit)
	d.readings = min(d.readings+1, noiseMemory)
	d.variance += (difference*difference - d.variance) / d.readings
	return d
}

// Noise is the standard deviation of such a difference.
func (d Detector) Noise() float64 { return math.Sqrt(d.variance) }

// Level is 0 where nothing speaks for a change, and 1 where the detector has fired.
func (d Detector) Level() float64 { return d.level }

// Fired reports whether the change has lasted.
func (d Detector) Fired() bool {
	const rounding = 1e-9
	return d.level >= 1-rounding
}

// Quiet forgets the readings that departed, and keeps the noise.
func (d Detector) Quiet() Detector {
	d.level = 0
	return d
}

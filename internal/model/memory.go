package model

import (
	"math"
	"time"
)

// Remains is the weight that the past keeps after that time, in a mean that fades with that memory.
func Remains(elapsed, memory time.Duration) float64 {
	return math.Exp(-elapsed.Seconds() / memory.Seconds())
}

package model

import "time"

// BudgetMemory is how far back unused time still counts.
const BudgetMemory = 400 * time.Second

// Budget keeps an activity to a share of the time. The zero value is full.
type Budget struct {
	debt time.Duration // spent, and not yet earned back
	at   time.Time
}

// Left is the part of a full budget that remains. It is negative where an experiment has overdrawn it.
func (b Budget) Left(now time.Time, share float64) float64 {
	if share <= 0 {
		return 0
	}
	return 1 - b.debtAt(now, share).Seconds()/(share*BudgetMemory.Seconds())
}

// Charged is the budget after the activity has run for that long.
func (b Budget) Charged(length time.Duration, now time.Time, share float64) Budget {
	return Budget{debt: b.debtAt(now, share) + length, at: now}
}

func (b Budget) debtAt(now time.Time, share float64) time.Duration {
	earned := share * float64(now.Sub(b.at))
	return time.Duration(max(float64(b.debt)-earned, 0))
}

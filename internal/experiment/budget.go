package experiment

import "time"

// BudgetMemory is how far back unused time still counts.
const BudgetMemory = 400 * time.Second

// Budget keeps an activity to a share of the time. It starts full.
type Budget struct {
	debt time.Duration // spent, and not yet earned back
	at   time.Time
}

// Allows reports whether anything is left. What has begun may overdraw.
func (b *Budget) Allows(now time.Time, share float64) bool {
	b.debt, b.at = max(b.debt-time.Duration(share*float64(now.Sub(b.at))), 0), now
	return float64(b.debt) < share*float64(BudgetMemory)
}

// Spend takes time from the budget.
func (b *Budget) Spend(duration time.Duration) { b.debt += duration }

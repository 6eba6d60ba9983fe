package h2

import "time"

// Frames that carry no request and no data cost the client next to nothing to send. Each
// draws on a budget, which time and useful work refill; a connection that overdraws it is ended.
const (
	maxSpent     = 10_000
	refillPerSec = 1000

	frameCost = 1
	resetCost = 10 // also for one that we are made to send

	responseRefund = resetCost
	dataRefund     = 4 // for two window updates and a ping, with one to spare
)

type budget struct {
	spent    int
	refilled time.Time
}

// spend reads the clock only when the budget seems to be used up.
func (b *budget) spend(cost int) error {
	b.spent += cost
	if b.spent <= maxSpent {
		return nil
	}
	now := time.Now()
	earned := int(min(now.Sub(b.refilled).Seconds()*refillPerSec, maxSpent))
	b.spent, b.refilled = b.spent-earned, now
	if b.spent > maxSpent {
		return errCalm
	}
	return nil
}

func (b *budget) refund(amount int) { b.spent = max(b.spent-amount, 0) }

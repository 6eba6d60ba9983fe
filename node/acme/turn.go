package acme

import "time"

// deference is how long a node that has let another have the turn makes no claim of its own.
// It covers a claimant that gossip has not told it of yet, and that it would therefore not ask.
const deference = 2 * time.Second

// turn is the cluster's right to talk to the authority, as one node sees it. A node claims it,
// asks every live member, and has it if none objects and it has not given way meanwhile.
//
// Of two claimants, each asks the other after its own claim, so at least one question meets a claim
// or a holder. A holder objects. Between claims the lower name wins: it objects, or the other gives way.
// Nothing is left behind by a holder that dies, so there is no lease. Across a split both sides may order.
type turn struct {
	state   turnState
	granted time.Time
}

type turnState uint8

const (
	idle turnState = iota
	claiming
	holding
)

func (t *turn) claim() bool {
	if time.Since(t.granted) < deference {
		return false
	}
	t.state = claiming
	return true
}

// grant answers another node's claim.
func (t *turn) grant(claimant, self string) bool {
	if t.state == holding || t.state == claiming && self < claimant {
		return false
	}
	t.state, t.granted = idle, time.Now()
	return true
}

// take ends a claim that all have been asked about.
func (t *turn) take() bool {
	if t.state == claiming {
		t.state = holding
	}
	return t.state == holding
}

func (t *turn) lose() { t.state = idle }

package gossip

import (
	"maps"
	"time"
)

// tombstone keeps a forgotten member out of the view, though other nodes may still report its failure.
type tombstone struct {
	instance string
	at       time.Time
}

// Forget drops a member that had departed by some time, and the claims on its slot. It holds on
// this node alone. A member that is alive, or comes back, is not affected. instance may be empty.
func (c *Cluster) Forget(name, instance string, at time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.roster.forget(name, tombstone{instance, at})
	c.refresh()
}

func (r *roster) forget(name string, t tombstone) {
	if _, known := r.tombstones[name]; known || len(r.tombstones) < maxDeparted {
		r.tombstones[name] = t
	}
}

// isForgotten allows for this node finding the very process failed a little after the one that was asked did.
func (r *roster) isForgotten(rec *memberRecord) bool {
	t, found := r.tombstones[rec.Name]
	return found && (!rec.since.After(t.at) || rec.Instance == t.instance && rec.since.Sub(t.at) < recently)
}

// expireTombstones keeps each for as long as anyone may report the failure.
func (r *roster) expireTombstones(now time.Time, forgetAfter time.Duration) {
	maps.DeleteFunc(r.tombstones, func(_ string, t tombstone) bool { return now.Sub(t.at) > forgetAfter+recently })
}

// withoutForgottenClaim frees a standby for the next failure. A claim would otherwise keep the slot in being.
func (r *roster) withoutForgottenClaim(rec memberRecord) memberRecord {
	if _, forgotten := r.tombstones[rec.Meta.Slot]; forgotten && r.records[rec.Meta.Slot] == nil {
		rec.Meta.SlotWeight = 0
	}
	return rec
}

package object

import (
	"tiercache/store"
	"tiercache/tier/purge"
)

// Entry is a stored object with its meta read and the invalidations in force applied.
type Entry struct {
	Meta
	Object *store.Object
	Marks  store.Marks
}

// Invalidated reports whether a purge or an expire command has reached the entry.
func (e *Entry) Invalidated() bool { return e.Marks&(purge.Purged|purge.Expired) != 0 }

// Apply gives effect to invalidations that the store has not heard of yet, and reports whether the entry remains.
func (e *Entry) Apply(effect purge.Effect, now int64) bool {
	if effect.Marks != 0 {
		e.Marks = (e.Marks | effect.Marks) &^ purge.ServedStale
	}
	if !effect.Deadline.IsZero() && !e.Invalidated() {
		e.Retime(effect.Deadline)
	}
	if e.Freshness.Retimed && now >= e.Freshness.Expires {
		e.Marks |= purge.Expired
	}
	return !effect.Gone
}

// SameRecord reports whether b is a as it was, neither replaced nor rewritten.
func SameRecord(a, b *store.Object) bool {
	return a != nil && a.Version == b.Version && a.Meta == b.Meta
}

// StaleReason is why an entry past its time is served without asking upstream.
// The numbers are stored with objects and sent between nodes.
type StaleReason uint8

// The reasons.
const (
	NotStale StaleReason = iota
	StaleByOutage
	StaleByError
	StaleByBusyOrigin
)

func (r StaleReason) String() string {
	switch r {
	case StaleByOutage:
		return "upstream-unreachable"
	case StaleByError:
		return "upstream-error"
	case StaleByBusyOrigin:
		return "origin-busy"
	}
	return ""
}

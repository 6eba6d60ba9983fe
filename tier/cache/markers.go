package cache

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"tiercache/store"
	"tiercache/tier/message"
	"tiercache/tier/upstream"
)

// hitForMissTTL is how long a key that gave an unshareable response is kept from queueing.
const hitForMissTTL = 2 * time.Minute

// Markers remembers, briefly and in a fixed space, what happened to keys that
// have no entry to show for it. A newer marker may push out another key's.
type Markers struct {
	slots [1 << 14]atomic.Pointer[marker]
}

// CachedFailure is a fetch that got no response, and is not tried again before Until.
type CachedFailure struct {
	Cause upstream.Cause
	Until int64 // Unix milliseconds
}

// marker is a cached failure or, without a cause, a hit-for-miss: the key's last response was not stored.
type marker struct {
	CachedFailure
	id       uint64
	position uint64
}

var markerSeed = maphash.MakeSeed()

// markerID keeps the markers of personal requests apart, so that one signed-in
// visitor does not stop anonymous ones from sharing a fill.
func markerID(q *message.Query, found *Found) uint64 {
	return maphash.Comparable(markerSeed, struct {
		key      store.Key
		variant  string
		personal bool
	}{q.Key, found.Variant.ID, q.Personal()})
}

func (t *Markers) slot(id uint64) *atomic.Pointer[marker] { return &t.slots[id%uint64(len(t.slots))] }

func (t *Markers) find(id uint64, now int64) *marker {
	if m := t.slot(id).Load(); m != nil && m.id == id && now < m.Until {
		return m
	}
	return nil
}

// HitForMiss reports whether the last response to a request like this one was not stored.
func (t *Markers) HitForMiss(q *message.Query, found *Found) bool {
	m := t.find(markerID(q, found), found.At)
	return m != nil && m.Cause == 0
}

// SetHitForMiss has requests like this one go upstream side by side for a while.
func (t *Markers) SetHitForMiss(q *message.Query, found *Found, now int64) {
	id := markerID(q, found)
	t.slot(id).Store(&marker{id: id, CachedFailure: CachedFailure{Until: now + hitForMissTTL.Milliseconds()}})
}

// SetFailure has requests like this one fail without going upstream.
func (t *Markers) SetFailure(q *message.Query, found *Found, failure CachedFailure) {
	id := markerID(q, found)
	t.slot(id).Store(&marker{id: id, CachedFailure: failure, position: found.Position})
}

// Clear forgets either.
func (t *Markers) Clear(q *message.Query, found *Found) {
	if id := markerID(q, found); t.find(id, found.At) != nil {
		t.slot(id).Store(nil)
	}
}

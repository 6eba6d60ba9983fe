package cache

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"tiercache/store"
	"tiercache/tier/message"
	"tiercache/tier/upstream"
)

// sharingTTL is how long it is remembered whether a key's response could be shared.
const sharingTTL = 2 * time.Minute

// Markers remembers, briefly and in a fixed space, what happened to keys that
// have no entry to show for it. A newer marker may push out another key's.
type Markers struct {
	slots [1 << 14]atomic.Pointer[marker]
}

// Sharing is what the last response to requests of a kind was.
type Sharing uint8

// The values.
const (
	SharingUnknown Sharing = iota
	HitForMiss             // not stored, so nobody gains by waiting for another's
	Shareable              // storable, but only a part of it was asked for
)

// CachedFailure is a fetch that got no response, and is not tried again before Until.
type CachedFailure struct {
	Cause upstream.Cause
	Until int64 // Unix milliseconds
}

// marker is a cached failure or, without a cause, what is known of sharing.
type marker struct {
	CachedFailure
	sharing  Sharing
	id       uint64
	position uint64
}

var markerSeed = maphash.MakeSeed()

// markerID keeps the markers of requests with credentials apart, so that one signed-in
// visitor does not stop anonymous ones from sharing a fill.
func markerID(q *message.Query, found *Found) uint64 {
	return maphash.Comparable(markerSeed, struct {
		key      store.Key
		variant  string
		personal bool
	}{q.Key, found.Variant.ID, q.Credentials().Any()})
}

func (t *Markers) slot(id uint64) *atomic.Pointer[marker] { return &t.slots[id%uint64(len(t.slots))] }

func (t *Markers) find(id uint64, now int64) *marker {
	if m := t.slot(id).Load(); m != nil && m.id == id && now < m.Until {
		return m
	}
	return nil
}

// Sharing says what is known of the responses to requests like this one.
func (t *Markers) Sharing(q *message.Query, found *Found) Sharing {
	if m := t.find(markerID(q, found), found.At); m != nil {
		return m.sharing
	}
	return SharingUnknown
}

// SetSharing records it for a while.
func (t *Markers) SetSharing(q *message.Query, found *Found, sharing Sharing, now int64) {
	id := markerID(q, found)
	t.slot(id).Store(&marker{id: id, sharing: sharing, CachedFailure: CachedFailure{Until: now + sharingTTL.Milliseconds()}})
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

package cache

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/upstream"
)

// SharingTTL is how long it is remembered whether a key's response could be shared.
const SharingTTL = 2 * time.Minute

// Markers remembers, briefly and in a fixed space, what happened to keys that
// have no entry to show for it. A newer marker may push out another key's.
type Markers struct {
	slots [1 << 14]atomic.Pointer[marker]
	until atomic.Int64 // the latest of theirs; while there is none, a miss touches no slot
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
	Cause    upstream.Cause
	Until    int64  // Unix milliseconds
	OnlyFor  uint64 // the Likeness of the requests that it stands for; 0 for all
	StandsIn bool   // they get the old entry, not an error page
}

// Likeness is the same for requests that the origin can tell apart only by who sent them and how.
func Likeness(q *message.Query) uint64 {
	var hash maphash.Hash
	hash.SetSeed(markerSeed)
	for _, f := range append(q.Forwarded(), header.Field{Name: q.Method, Value: q.Target}) {
		if !f.Is("Via") && !f.Is("X-Forwarded-For") && !f.Is(message.IDField) {
			_, _ = hash.WriteString(f.Name + ":" + f.Value + "\n") // it never fails
		}
	}
	return hash.Sum64() | 1
}

// marker is a cached failure or, without a cause, what is known of sharing or a suspect.
type marker struct {
	CachedFailure
	sharing  Sharing
	suspect  Suspect
	id       uint64
	position uint64
	group    uint64 // of a failure, the hash of its key's URL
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
	if now >= t.until.Load() {
		return nil
	}
	if m := t.slot(id).Load(); m != nil && m.id == id && now < m.Until {
		return m
	}
	return nil
}

func (t *Markers) set(m *marker) {
	for latest := t.until.Load(); latest < m.Until; latest = t.until.Load() {
		t.until.CompareAndSwap(latest, m.Until)
	}
	t.slot(m.id).Store(m)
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
	if m := t.find(id, now+(SharingTTL-time.Second).Milliseconds()); m != nil && m.sharing == sharing {
		return // it has just been said
	}
	t.set(&marker{id: id, sharing: sharing, CachedFailure: CachedFailure{Until: now + SharingTTL.Milliseconds()}})
}

// SetFailure has requests like this one fail without going upstream.
func (t *Markers) SetFailure(q *message.Query, found *Found, failure CachedFailure) {
	id := markerID(q, found)
	t.set(&marker{id: id, CachedFailure: failure, position: found.Position, group: maphash.String(markerSeed, q.Key.Group)})
}

// Clear forgets either.
func (t *Markers) Clear(q *message.Query, found *Found) { t.clear(markerID(q, found), found.At) }

func (t *Markers) clear(id uint64, now int64) {
	if t.find(id, now) != nil {
		t.slot(id).Store(nil)
	}
}

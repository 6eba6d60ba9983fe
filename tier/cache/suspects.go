package cache

import (
	"hash/maphash"
	"time"

	"tiercache/store"
	"tiercache/tier/message"
)

// suspectTTL is how soon after a suspect's failure a request must begin to be compared with it.
const suspectTTL = 10 * time.Second

// Suspect is the last request for a variant, if it failed in a way that may be its own doing. The zero value is none.
type Suspect struct {
	Likeness uint64
	TimedOut bool
}

// suspectID is the same with credentials and without.
func suspectID(q *message.Query, found *Found) uint64 {
	return maphash.Comparable(markerSeed, struct {
		key     store.Key
		variant string
	}{q.Key, found.Variant.ID})
}

// Suspect gives the one that failed shortly before the look-up, or since.
func (t *Markers) Suspect(q *message.Query, found *Found) Suspect {
	if m := t.find(suspectID(q, found), found.At); m != nil {
		return m.suspect
	}
	return Suspect{}
}

// SetSuspect records it for a while.
func (t *Markers) SetSuspect(q *message.Query, found *Found, suspect Suspect, now int64) {
	id := suspectID(q, found)
	t.set(&marker{id: id, suspect: suspect, CachedFailure: CachedFailure{Until: now + suspectTTL.Milliseconds()}})
}

// ClearSuspect forgets it.
func (t *Markers) ClearSuspect(q *message.Query, found *Found) {
	t.clear(suspectID(q, found), found.At)
}

package cache

import (
	"time"

	"tiercache/store"
	"tiercache/tier/object"
	"tiercache/tier/purge"
)

// Write is an entry on its way into the store.
type Write struct {
	object.Entry
	Position  uint64 // Found.Position of the look-up before its fetch
	Validated int64  // Unix milliseconds
	Streamed  bool   // its body came after its head, so a later response may have been stored first
	Unseen    bool   // the look-up found no entry, perhaps for a slow disk, so a refused write leaves what is there
}

// Commit stores a new object in its variant's slot, and says which that is.
func (c *Cache) Commit(w *Write) (slot store.Key, stored bool) {
	slot = w.Object.Key
	stored = c.passFences(w, func(o store.Object) bool {
		var fits bool
		slot, fits = c.slotFor(o.Key, w.Variant)
		o.Key = slot
		switch {
		case !fits || c.overtaken(w, slot):
			return false
		case w.Unseen:
			return c.store.Offer(&o, w.Marks) == nil
		}
		return c.store.Put(&o, w.Marks) == nil
	})
	return slot, stored
}

// overtaken reports whether a later response has been stored. A record that cannot be read now may be one.
func (c *Cache) overtaken(w *Write, slot store.Key) bool {
	if !w.Streamed {
		return false
	}
	current, marks, found := c.store.Get(slot)
	if !found {
		return c.store.Has(slot)
	}
	return marks == 0 && current.Validated > w.Validated && !c.isFromTheFuture(current, w.Validated)
}

// passFences saves an object unless it has been invalidated. The race: a fetch begins, the
// origin changes, a purge is acknowledged, and only then does the old response arrive to be stored.
func (c *Cache) passFences(w *Write, save func(store.Object) bool) (saved bool) {
	c.fences.Commit(w.Object.Key.Group, w.Object.Tags, w.Position, func(effect purge.Effect) {
		if effect.Gone || effect.Marks != 0 {
			return
		}
		m := w.Meta
		if !effect.Deadline.IsZero() {
			m.Retime(effect.Deadline)
		}
		o := *w.Object
		o.Meta, o.Position, o.Validated = m.Encode(), w.Position, w.Validated
		saved = save(o)
	})
	return saved
}

// Update changes the meta and marks of the entry that was found, unless it has been replaced or invalidated since.
func (c *Cache) Update(found *Found, e *object.Entry, validated int64) bool {
	old := found.Entry.Object
	// A tag that a 304 took away still names the entry for a purge that came meanwhile.
	if c.PurgedBetween(old.Key.Group, old.Tags, found.Position, c.fences.Position()) {
		return false
	}
	return c.passFences(&Write{Entry: *e, Position: found.Position, Validated: validated}, func(o store.Object) bool {
		// Marks that a sweep has set since the look-up are from fences that the look-up applied.
		current, marks, stored := c.store.Get(o.Key)
		return stored && object.SameRecord(old, current) && c.store.Rewrite(&o, marks, e.Marks)
	})
}

// Extend has the entry that was found served stale for a while, without asking upstream. Its
// expiry and its marks stay, so it never becomes fresh, here or at a child.
func (c *Cache) Extend(found *Found, why object.StaleReason, now int64, pause time.Duration) object.Entry {
	e := found.Entry
	e.Stale, e.StaleUntil = why, now+pause.Milliseconds()
	if e.Invalidated() {
		e.Marks |= purge.ServedStale
	}
	if pause > 0 && c.purge.Trusts(e.Object.Position) { // a new position would end the doubt
		c.Update(found, &e, e.Object.Validated)
	}
	return e
}

// Drop removes an object, unless it has been replaced. It may be nil.
func (c *Cache) Drop(o *store.Object) {
	if o != nil {
		c.store.Delete(o.Key, o.Version)
	}
}

// Retime rewrites the expiry of a stored object for the purge service, and reports whether that changed it.
func Retime(s *store.Store, k store.Key, version uint64, deadline time.Time) bool {
	old, marks, found := s.Get(k)
	if !found {
		return s.Delete(k, version) // it may only be unreadable for now, and its old expiry must not stand
	}
	var m object.Meta
	if old.Version != version || !m.Decode(old.Meta) || m.Freshness.Retimed && m.Freshness.Expires == deadline.UnixMilli() {
		return false
	}
	m.Retime(deadline)
	retimed := *old
	retimed.Meta = m.Encode()
	if s.Rewrite(&retimed, marks, marks) {
		return true
	}
	// With no room for the new record, the old expiry must not stand.
	if current, _, found := s.Get(k); !found || object.SameRecord(old, current) {
		return s.Delete(k, version)
	}
	return false
}

package tier

import (
	"io"

	"tiercache/store"
	"tiercache/tier/purge"
)

// commit is an object on its way into the store.
type commit struct {
	tier *Tier
	entry
	stamp     uint64
	validated int64

	streamed   bool          // its body came after its head, so a later answer may have been stored first
	supersedes *store.Object // the stale copy that was there when a streamed body began
}

// putWhenRead reads a body to its end, stores it if it came whole, and ends the fill.
func (c *commit) putWhenRead(s *stream, body io.ReadCloser, f *fill) {
	s.pump(body, func(stored bool) {
		if old := c.supersedes; stored {
			c.put(s)
		} else if s.unstored && old != nil {
			// The store refused the new body. Left there, the old one could be served stale for ever.
			c.tier.env.Store.Delete(old.Key, old.Version)
		}
		c.tier.fills.retire(f)
	})
}

// put stores the object whose body s holds.
func (c *commit) put(s *stream) bool {
	object := *c.object
	object.Body, object.Size = s.inlineBody(), s.size()
	if c.object = &object; object.Size > store.InlineLimit {
		c.chunkSize, c.digest = store.ChunkLimit, s.digest()
	}
	_, stored := c.insert()
	return stored
}

// insert stores a new object in its variant's slot, and says which that is.
func (c *commit) insert() (slot store.Key, stored bool) {
	slot = c.object.Key
	stored = c.write(func(o store.Object) bool {
		slot = c.tier.slotFor(o.Key, &c.meta)
		o.Key = slot
		return !c.overtaken(slot) && c.tier.env.Store.Put(&o, c.marks) == nil
	})
	return slot, stored
}

func (c *commit) overtaken(slot store.Key) bool {
	if !c.streamed {
		return false
	}
	current, marks, found := c.tier.env.Store.Get(slot)
	return found && marks == 0 && current.Validated > c.validated
}

// write passes the fences. The race: a fetch begins, the origin changes, a purge
// is acknowledged, and only then does the old answer arrive to be stored.
func (c *commit) write(save func(store.Object) bool) (saved bool) {
	c.tier.fences.Commit(c.object.Key.Group, c.object.Tags, c.stamp, func(effect purge.Effect) {
		if effect.Gone || effect.Marks != 0 {
			return
		}
		m := c.meta
		if !effect.Deadline.IsZero() {
			m.retime(effect.Deadline)
		}
		object := *c.object
		object.Meta, object.Position, object.Validated = m.encode(), c.stamp, c.validated
		saved = save(object)
	})
	return saved
}

// rewrite changes the meta and marks of the copy that was looked up, unless it
// has been replaced or invalidated since.
func (x *exchange) rewrite(e entry, validated int64) bool {
	s := x.tier.env.Store
	// A tag that the 304 took away still names the copy for a purge that came meanwhile.
	if x.tier.fences.Check(x.key.Group, x.copy.object.Tags, x.stamp, x.tier.fences.Position()) != (purge.Effect{}) {
		return false
	}
	c := commit{tier: x.tier, entry: e, stamp: x.stamp, validated: validated}
	return c.write(func(o store.Object) bool {
		// Marks that a sweep has set since the look-up are from fences that the look-up applied.
		current, marks, found := s.Get(o.Key)
		return found && sameRecord(x.copy.object, current) && s.Rewrite(&o, marks, e.marks)
	})
}

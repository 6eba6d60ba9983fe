package cache

import (
	"tiercache/store"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/purge"
)

// Found is the result of a look-up. It borrows nothing from the query.
type Found struct {
	Exists    bool
	Entry     object.Entry   // when it exists
	Failure   *CachedFailure // when no fresh one does, and its fetch has just failed
	Withheld  bool           // Entry is there, but only for requests without credentials
	Doubtful  bool           // Entry may have missed a purge: it counts as expired, and is no fallback either
	VaryEnded bool           // the entry that says what the URL varies by is an error, or has been hard-purged
	Variant   object.Variant // that the request selects, as far as the URL is known to vary
	Position  uint64         // of the purges, before the store was read
	At        int64          // Unix milliseconds
}

// Fresh reports whether an entry is there, withheld or not, that has neither expired nor been invalidated.
func (f *Found) Fresh() bool {
	return (f.Exists || f.Withheld) && !f.Entry.Invalidated() && f.At < f.Entry.Freshness.Expires
}

// Object is the entry's object, or nil when there is none.
func (f *Found) Object() *store.Object {
	if !f.Exists {
		return nil
	}
	return f.Entry.Object
}

// Lookup finds what is stored for a request. known is what an earlier look-up or fill has shown
// of its variant. now stands unless the look-up has to wait.
func (c *Cache) Lookup(q *message.Query, known object.Variant, now int64) (found Found) {
	found.Variant, found.At = known, now
	if q.SkipsStore() {
		found.Position = c.purge.FetchPosition(q.KeyEpoch, c.fences.Position())
		return found
	}
	c.findAndJudge(q, &found)
	if found.Doubtful {
		// A node that has just started will probably catch up. Ready closes within seconds.
		q.Caller.MayWait()
		<-c.purge.Ready()
		found.At = c.now().UnixMilli()
		c.findAndJudge(q, &found)
	}
	if e := &found.Entry; found.Exists && !q.MayUse(&e.Meta) {
		found.Exists, found.Withheld = false, true
	}
	if !found.Exists || !found.Fresh() {
		found.Failure = c.recallFailure(q, &found)
	}
	found.Position = c.purge.FetchPosition(q.KeyEpoch, found.Position)
	return found
}

// findAndJudge reads TrustedFrom on both sides of Position. Only after: we read Position, the node takes in
// the purges that it missed and ends its doubt, and we trust an entry that was not checked against them.
// Only before: doubt is cast and the position moves on, and Extend saves an old entry under the new one.
func (c *Cache) findAndJudge(q *message.Query, found *Found) {
	trustedFrom := c.purge.TrustedFrom()
	found.Position = c.fences.Position()
	trustedFrom = max(trustedFrom, c.purge.TrustedFrom())
	if q.Peer.OtherPurges {
		trustedFrom = max(trustedFrom, c.purge.LatestJournalled())
	}
	found.Exists = c.find(q, found)
	found.Doubtful = found.Exists && (found.Entry.Object.Position < trustedFrom || q.Vhost.TagFields.MissedBy(&found.Entry))
	if found.Doubtful || found.Exists && c.isFromTheFuture(found.Entry.Object, found.At) {
		found.Entry.Apply(purge.Effect{Marks: purge.Expired}, found.At)
	}
}

// isFromTheFuture finds an entry from before the clock was set back, whose expiry is too late by as much.
// at may be the arrival of a request that has waited since, so the clock has the last word.
func (c *Cache) isFromTheFuture(o *store.Object, at int64) bool {
	const slack = 5000 // milliseconds
	return o.Validated > at+slack && o.Validated > c.now().UnixMilli()+slack
}

func (c *Cache) find(q *message.Query, found *Found) bool {
	// SweptUpTo is read before the store. The other way round: we get the object
	// unmarked, a sweep marks it and raises SweptUpTo, and we skip its fence.
	swept := c.fences.SweptUpTo()
	e := &found.Entry
	if !c.load(q.Key, e, q.Caller) {
		return false
	}
	if e.Variant.Vary != "" {
		found.VaryEnded = e.Status >= 400
		found.Variant = q.VariantUnder(e.Variant.Vary, found.Variant)
		if e.Variant != found.Variant {
			if _, stored := c.probe(q.Key, found.Variant, e, q.Caller); !stored {
				return false
			}
		}
	}
	effect := c.fences.CheckStored(q.Key.Group, e.Object.Tags, max(e.Object.Position, swept), found.Position)
	if effect.Gone || effect.Marks&^e.Marks != 0 {
		q.Caller.MayWait()
		c.purge.SweepEarly(q.Key.Group)
	}
	found.VaryEnded = found.VaryEnded || effect.Gone
	return e.Apply(effect, found.At) && !message.OfOtherKeys(q, e.Object.Tags) && (e.Inline() || c.chunksPresent(q, e))
}

func (c *Cache) load(k store.Key, into *object.Entry, caller message.Caller) bool {
	var found bool
	into.Object, into.Marks, found = c.store.GetFromRAM(k)
	if !found {
		caller.MayWait()
		into.Object, into.Marks, found = c.store.Get(k)
	}
	return found && into.Decode(into.Object.Meta)
}

// recallFailure lets a recent failure be repeated, so that the origin is left alone. A purge ends that.
func (c *Cache) recallFailure(q *message.Query, found *Found) *CachedFailure {
	m := c.Markers.find(markerID(q, found), found.At)
	if m == nil || m.Cause == 0 || m.OnlyFor != 0 && m.OnlyFor != Likeness(q) {
		return nil
	}
	var tags []string
	if found.Exists {
		tags = found.Entry.Object.Tags
	}
	hasFallback := found.Exists && !found.Doubtful
	if m.StandsIn != hasFallback || c.PurgedFor(q, tags, m.position, found.Position) {
		return nil
	}
	return &m.CachedFailure
}

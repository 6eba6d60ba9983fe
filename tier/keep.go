package tier

import (
	"io"
	"net/http"
	"time"

	"tiercache/store"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
)

// onNewAnswer stores what may be stored, and relays the rest to this client alone.
func (x *exchange) onNewAnswer(f *fill, got *fetched) {
	status, size, window := got.Status, got.Length, span{0, endless}
	switch {
	case got.plan.asIs && got.answersConditions():
		x.relayAsIs(got)
		return
	case status == http.StatusPartialContent && !got.plan.part.empty():
		window, size, _ = got.contentRange()
		status = http.StatusOK
		got.Header.Del("Content-Range")
	case status == http.StatusNoContent:
		size = 0
	}
	partial := window.start > 0 || window.end < size

	v := x.judge(got, status, got.Header, nil)
	if v.reason == ttl.Storable && !partial && size > max(x.tier.env.Store.MaxObjectSize(), store.InlineLimit) {
		v.reason = ttl.TooLarge
	}
	if v.reason == ttl.Storable && !got.peer && status/100 == 2 && !got.Header.Has("ETag") && !got.Header.Has("Last-Modified") {
		got.Header.Add("ETag", newETag())
	}
	if x.req.Method == http.MethodPost && !v.reason.Shareable() && status < 400 {
		x.invalidateWritten(got.Header) // it was no query after all
	}
	if v.reason != ttl.Storable {
		x.dropSuperseded(v.reason, status)
	} else {
		x.forgetNote()
	}
	a := &x.answer
	*a = answer{size: size, result: Miss, reason: v.reason, aged: got.Header.Has("Age"), personal: x.personalFields(got.Header)}
	a.meta, a.marks, a.unsized = x.describe(status, got.Header, &v), v.marks, size < 0
	if x.found {
		a.result = RefMiss
		a.resent = got.plan.conditional && a.etag == x.copy.etag && (a.etag != "" || a.modified == x.copy.modified)
	}
	body := x.resumable(got, v.reason, window.start)
	if v.reason != ttl.Storable {
		a.relayed = &relayed{body: body, at: window.start, end: window.end}
		return
	}
	a.object = &store.Object{Key: x.key, Tags: tagsOf(got.Header), Version: x.tier.env.Store.NewVersion(), Size: max(size, 0)}
	if partial {
		x.keepParts(f, body, window)
	} else {
		x.keepWhole(f, body, got)
	}
}

// keepWhole starts storing a body. One that is small and already here is stored on the spot.
func (x *exchange) keepWhole(f *fill, body io.ReadCloser, got *fetched) {
	a, t := &x.answer, x.tier
	s := t.newStream(x.key, a.object.Version, span{0, a.size}, store.ChunkLimit)
	if s == nil {
		x.dropCopy()
		a.object, a.reason = nil, ttl.NoMemory
		a.relayed = &relayed{body: body, end: endless}
		return
	}
	whole := commit{tier: t, entry: a.entry, stamp: x.stamp, validated: x.now}
	a.stored, f.shared = true, true
	if s.fillAtOnce(body) {
		if a.stored = whole.put(s); !a.stored {
			a.detail = "not-written"
		}
		a.entry = whole.entry
		return
	}
	if strongValidator(got.Header) == "" {
		s.keepDigest()
	}
	a.chunkSize, a.reader, f.stream = store.ChunkLimit, s.attach(), s
	later := whole // a copy, so that only this case moves it to the heap
	if later.streamed = true; x.found {
		later.supersedes = x.copy.object
	}
	go later.putWhenRead(s, body, f)
}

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

// commit is an object on its way into the store.
type commit struct {
	tier *Tier
	entry
	stamp     uint64
	validated int64

	streamed   bool          // its body came after its head, so a later answer may have been stored first
	supersedes *store.Object // the stale copy that was there when a streamed body began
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
		object.Meta, object.Stamp, object.Validated = m.encode(), c.stamp, c.validated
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

// holdCopy has the copy served for a while longer without asking upstream. Its
// expiry and its marks stay, so it never becomes fresh, here or at a child.
func (x *exchange) holdCopy(why hold, pause time.Duration) {
	c := &x.copy
	c.hold, c.heldUntil = why, x.now+pause.Milliseconds()
	if c.invalidated() {
		c.marks |= purge.Held
	}
	if pause > 0 {
		x.detach()
		x.rewrite(*c, c.object.Validated)
	}
}

// dropSuperseded follows an answer that is not stored: the key stops queueing, and
// the old copy goes, unless the answer says nothing about what others would get.
func (x *exchange) dropSuperseded(reason ttl.Reason, status int) {
	if reason == ttl.RequestNoStore {
		return
	}
	x.noteUnshared()
	if !x.personal() && status < 500 && (reason != ttl.RequestError || status == 401 || status == 403) {
		x.dropCopy()
	}
}

func (x *exchange) dropCopy() {
	if x.found {
		x.tier.env.Store.Delete(x.copy.object.Key, x.copy.object.Version)
	}
}

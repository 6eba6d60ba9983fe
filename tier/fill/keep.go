package fill

import (
	"io"
	"net/http"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// onNewResponse stores what may be stored, and relays the rest to this client alone.
func (f *fetcher) onNewResponse(got *fetch.Fetched) message.Response {
	q := f.q
	status, size, window := got.Status, got.Length, object.Span{End: object.Endless}
	switch {
	case f.plan.Form == fetch.AsIs && (q.Method == http.MethodHead || isLessThanWhole(status)):
		return f.relayAsIs(got)
	case status == http.StatusPartialContent && !f.plan.Part.Empty():
		window, size, _ = got.ContentRange()
		status = http.StatusOK
		got.Header.Del("Content-Range")
	case status == http.StatusNoContent:
		size = 0
	}
	partial := window.Start > 0 || window.End < size

	c := cacheability(q, got, status, got.Header, nil)
	if c.Reason == ttl.Storable && f.found.Withheld && f.found.Fresh() {
		c.Reason = q.Credentials().Reason() // it would take the place of the anonymous entry
	}
	if c.Reason == ttl.Storable && (q.Peer.OtherKey || q.Peer.Spread) {
		c.Reason = ttl.ForPeer
	}
	if c.Reason == ttl.Storable && !partial && size > max(f.cache.MaxObjectSize(), store.InlineLimit) {
		c.Reason = ttl.TooLarge
	}
	if c.Reason == ttl.Storable && !got.FromPeer && status/100 == 2 && !got.Header.Has("ETag") && !got.Header.Has("Last-Modified") {
		got.Header.Add("ETag", object.NewETag())
	}
	if q.Method == http.MethodPost && !c.Reason.Shareable() && status < 400 && !f.found.Withheld {
		f.cache.InvalidateWritten(q, got.Header) // it was no query after all
	}
	r := f.describe(got, status, got.Header, &c)
	r.Size, r.Unsized, r.Result = size, size < 0, vhost.Miss
	if old := &f.found.Entry; f.found.Exists || f.found.Withheld && !f.found.Fresh() {
		r.Result = vhost.RefMiss
		r.Resent = f.plan.Conditional() && r.ETag == old.ETag && (r.ETag != "" || r.Modified == old.Modified)
	}
	content := got.Body
	if c.Reason.Shareable() && status == http.StatusOK {
		rest := object.Span{Start: window.Start, End: size}
		if got.Status == http.StatusPartialContent {
			rest.End = min(f.plan.Part.End, size)
		}
		content = f.resumable(q, got, got.Header, size, rest)
	}
	if c.Reason != ttl.Storable {
		f.dropSuperseded(&r)
		if c.Reason == ttl.TooLarge {
			awaited := f.fills.retire(f.fill)
			if awaited {
				r.Object = &store.Object{Key: q.Key, Tags: tagsOf(q, got), Version: f.cache.NewVersion(), Size: size}
				return f.shareUnstored(r, content, object.StrongValidator(got.Header) != "")
			}
		}
		r.Verbatim = f.plan.Form == fetch.AsIs && !c.Reason.Shareable()
		direct := relayOf(q, got, content, c.Reason)
		direct.at, direct.end = window.Start, window.End
		return f.withBody(r, nil, direct)
	}
	f.cache.Markers.Clear(q.Borrow(), &f.found)
	r.Object = &store.Object{Key: q.Key, Tags: tagsOf(q, got), Version: f.cache.NewVersion(), Size: max(size, 0)}
	if partial {
		return f.keepParts(r, content, window)
	}
	return f.keepWhole(r, content, object.StrongValidator(got.Header) != "")
}

func (f *fetcher) writeOf(r *message.Response) cache.Write {
	return cache.Write{Entry: r.Entry, Position: f.found.Position, Validated: r.At, Unseen: !f.found.Exists && !f.found.Withheld}
}

// keepWhole starts storing a body. One that is small and already here is stored on the spot.
func (f *fetcher) keepWhole(r message.Response, content io.ReadCloser, hasValidator bool) message.Response {
	s := f.newWholeStream(&r)
	w := f.writeOf(&r)
	f.fill.shared = true
	whole := s.fillAtOnce(content)
	if whole {
		r.Stored = f.commit(&w, s)
		if !r.Stored {
			r.Detail = "not-written"
		}
		r.Entry = w.Entry
		return r
	}
	r.Stored = true
	along := f.readAlong(&r, s, hasValidator)
	f.commitInBackground(w, content)
	return f.withBody(r, along, nil)
}

// commitInBackground is apart from keepWhole, where its copy of w would cost every small body an allocation.
func (f *fetcher) commitInBackground(w cache.Write, content io.ReadCloser) {
	w.Streamed = true
	go f.commitWhenRead(w, f.found.Object(), f.fill, content)
}

// shareUnstored gives the waiters of a retired fill a body that is too large for the store.
func (f *fetcher) shareUnstored(r message.Response, content io.ReadCloser, hasValidator bool) message.Response {
	s := f.newWholeStream(&r)
	s.unstored, f.fill.shared = true, true
	along := f.readAlong(&r, s, hasValidator)
	go s.pump(content, func(bool) {})
	return f.withBody(r, along, nil)
}

func (f *fetcher) newWholeStream(r *message.Response) *stream {
	return f.newStream(f.fill, f.cache.Chunks(f.q.Key, r.Object.Version), object.Span{End: r.Size}, store.ChunkLimit)
}

// readAlong makes s the body of r and of the fill, and returns the leader's place in it.
func (f *fetcher) readAlong(r *message.Response, s *stream, hasValidator bool) *reader {
	s.limitUnwatched(r.Freshness.TTL)
	if !hasValidator {
		s.keepDigest()
	}
	r.ChunkSize, f.fill.stream = store.ChunkLimit, s
	return s.attach()
}

// commitWhenRead reads a fill's body to its end, stores it if it came whole, and ends the fill.
func (f *Filler) commitWhenRead(w cache.Write, superseded *store.Object, fill *fill, content io.ReadCloser) {
	s := fill.stream
	s.pump(content, func(stored bool) {
		if stored {
			f.commit(&w, s)
		} else if s.unstored {
			// The store refused the new body. Left there, the old one could be served stale for ever.
			f.cache.Drop(superseded)
		}
		f.fills.retire(fill)
	})
}

// commit completes w with the body that s holds, and stores it.
func (f *Filler) commit(w *cache.Write, s *stream) bool {
	complete := *w.Object
	complete.Body, complete.Size = s.inlineBody(), s.size()
	w.Object = &complete
	if !s.isInline() {
		w.ChunkSize, w.Digest = s.chunkSize, s.digest()
	}
	_, stored := f.cache.Commit(w)
	return stored
}

// keepParts stores the head of an object at once, and its first part as that arrives.
func (f *fetcher) keepParts(r message.Response, content io.ReadCloser, window object.Span) message.Response {
	r.ChunkSize, r.PartSize = partGeometry(f.q.Vhost.Origin.PartSize)
	b := f.newBody(f.q.Borrow(), f.q, &r)
	part, _ := f.fills.enter(b.partID(window.Start), 0) // the version is new, so we lead
	b.streamPart(part, content, window)
	f.fills.publish(part, nil)
	r.Source = b
	w := f.writeOf(&r)
	r.Object.Key, r.Stored = f.cache.Commit(&w)
	f.fill.shared = true
	return r
}

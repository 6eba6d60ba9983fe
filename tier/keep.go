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

// holdCopy has the copy served for a while longer without asking upstream. Its
// expiry and its marks stay, so it never becomes fresh, here or at a child.
func (x *exchange) holdCopy(why hold, pause time.Duration) {
	c := &x.copy
	c.hold, c.heldUntil = why, x.now+pause.Milliseconds()
	if c.invalidated() {
		c.marks |= purge.ServedStale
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

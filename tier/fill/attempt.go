package fill

import (
	"cmp"
	"net/http"
	"time"

	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

const (
	// farAhead is how much of a body a client waits out before its range is fetched by itself.
	farAhead = 1 << 20
	// sizeTimeout is how long a Range waits to learn the size of a body that gave none.
	sizeTimeout = time.Second
	// secondRequestTimeout is how long a response is kept open while its URL is asked for again.
	secondRequestTimeout = time.Second
)

// attempt is one request's try at a response, from one look-up.
type attempt struct {
	*Filler
	q     *message.Owned
	found cache.Found
	waits int
}

func (a *attempt) sharing() cache.Sharing { return a.cache.Markers.Sharing(a.q.Borrow(), &a.found) }

// fitToClient asks again, with the client's own request, if a fetch for the store has proved to be for it alone.
func (a *attempt) fitToClient(r message.Response) message.Response {
	switch {
	case a.q.HasUnusualBody() && !r.Local && !r.Reason.Shareable():
		r.Close()
		return a.Bypass(a.q, message.ForwardBypass)
	case needsOwnRequest(a.q.Borrow(), &r):
		r = a.askAsItCame(r)
	}
	return a.fitToRange(r)
}

// askAsItCame replaces first with the response to the client's own request, unless that is refused where
// first was not: the URL may have been good for one use.
func (a *attempt) askAsItCame(first message.Response) message.Response {
	// An origin with one worker takes the second request only when it is rid of the first.
	unread := first.Source.(*body).relayed.body
	release := time.AfterFunc(secondRequestTimeout, func() { unread.Close() })
	own := fetcher{attempt: a, fill: &fill{}, plan: fetch.Plan{Form: fetch.AsIs}}
	second := own.run()
	firstIsOpen := release.Stop()
	if firstIsOpen && first.Status/100 == 2 && isRefusal(second.Status) {
		second.Close()
		return first
	}
	first.Close()
	return second
}

func isRefusal(status int) bool {
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusGone, http.StatusTooManyRequests:
		return true
	}
	return status >= 500 && status != http.StatusNotImplemented
}

// withBody gives a response its source. Its bytes are read along with a stream, or relayed, or else in the store.
func (a *attempt) withBody(r message.Response, along *reader, direct *relayed) message.Response {
	if direct == nil && r.Inline() {
		return r
	}
	b := a.newBody(a.q.Borrow(), a.q, &r)
	b.reader, b.relayed = along, direct
	r.Source, r.Relayed = b, direct != nil
	return r
}

// fitToRange keeps a client that wants part of an arriving body from waiting for much else.
func (a *attempt) fitToRange(r message.Response) message.Response {
	b, _ := r.Source.(*body)
	if b == nil || b.reader == nil && b.relayed == nil {
		return r
	}
	if _, ranges := r.Conditions(a.q.Request); ranges == "" {
		return r
	}
	if r.Size < 0 && b.reader != nil {
		b.awaitEnd(sizeTimeout)
		r.Size = b.size
	}
	var room [object.MaxRanges]object.Span
	if _, spans := r.Select(a.q.Request, room[:0]); r.PartSize > 0 || !isFarAhead(spans, b.progress()) {
		return r
	}
	// The fill goes on. If upstream will not help, the client waits for it.
	got, err := a.fetchAlone(a.q, fetch.Plan{Form: fetch.AsIs})
	if err != nil {
		return r
	}
	if got.Status != http.StatusPartialContent {
		got.Body.Close()
		return r
	}
	r.Close()
	ranged := a.relayAsIs(got)
	ranged.Forward = got.Forward(cmp.Or(r.Forward.Why, message.ForwardPartial))
	return ranged
}

func isFarAhead(spans []object.Span, reached int64) bool {
	for _, s := range spans {
		if s.Start > reached+farAhead {
			return true
		}
		reached = max(reached, s.End)
	}
	return false
}

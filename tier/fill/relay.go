package fill

import (
	"io"
	"net/http"

	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// relayed is a body that goes straight from upstream to one client.
type relayed struct {
	body    io.ReadCloser
	at, end int64
	arrived bool // reading it cannot block
	begun   bool // the next read cannot
}

func (r *relayed) covers(at int64) bool { return r.at <= at && at < r.end }

// isLessThanWhole reports whether a status comes of the client's own conditions or Range.
func isLessThanWhole(status int) bool {
	switch status {
	case http.StatusPartialContent, http.StatusNotModified, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return true
	}
	return false
}

// relayAsIs hands over upstream's response to the client's own HEAD, conditions or Range.
func (a *attempt) relayAsIs(got *fetch.Fetched) message.Response {
	status := got.Status
	if status == http.StatusPartialContent || status == http.StatusNotModified {
		status = http.StatusOK // taken for the object that it speaks of
	}
	c := cacheability(a.q, got, status, got.Header, nil)
	window, total, ranged := got.ContentRange()
	if c.Reason == ttl.Storable {
		c.Reason = ttl.Partial
		if max(total, got.Length) <= a.cache.MaxObjectSize() {
			a.fillLater(got.Received.UnixMilli())
		}
		if got.Status == http.StatusNotModified {
			c.Reason = ttl.Status // its few fields are no ground for a child to renew an entry on
		}
	}
	content := got.Body
	if ranged && got.Status == http.StatusPartialContent && c.Reason.Shareable() {
		content = a.resumable(a.q, got, got.Header, total, window)
	}
	return a.relay(got, content, &c, vhost.Miss)
}

// fillLater follows a part of a response that turns out to be storable: the next request fetches it for the
// store. Where all visitors have cookies, a request in the background does, as if this one had had none.
func (a *attempt) fillLater(now int64) {
	if a.q.Credentials().InField() && a.sharing() == cache.HitForMiss {
		return // that has been tried, and the credentials were good only for the request as it came
	}
	a.cache.Markers.SetSharing(a.q.Borrow(), &a.found, cache.Shareable, now)
	if a.q.Credentials() == (ttl.Credentials{Cookie: true}) && !a.found.Fresh() && a.q.Mode != peerproto.Refresh {
		a.Refresh(a.q.Borrow(), &a.found)
	}
}

func (a *attempt) relay(got *fetch.Fetched, content io.ReadCloser, c *object.Cacheability, result vhost.Result) message.Response {
	r := a.describe(got, got.Status, got.Header, c)
	r.Size, r.Verbatim, r.Result = got.Length, true, result
	return a.withBody(r, nil, relayOf(a.q, got, content, c.Reason))
}

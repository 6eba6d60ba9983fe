package fill

import (
	"slices"

	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
)

var cookieFields = []string{"Set-Cookie", "Set-Cookie2"}

func isCookieField(f header.Field) bool { return f.IsAny(cookieFields) }

// cacheability decides about a response from the origin, and obeys the node that any other came from.
// After a 304, fields are the entry's updated ones and previous is its freshness.
func cacheability(q *message.Owned, got *fetch.Fetched, status int, fields header.List, previous *ttl.Freshness) object.Cacheability {
	if got.FromPeer {
		return peerCacheability(q, got, status, fields)
	}
	policy := &q.Vhost.TTL
	if policy.Cookies == ttl.CookiesStrip {
		fields = slices.DeleteFunc(fields.Clone(), isCookieField)
	}
	freshness, reason := policy.Decide(&ttl.Response{
		Credentials: q.Credentials(), NoStore: q.Directives.NoStore,
		Custom: customTTL(q, status, previous != nil), Status: status, Header: fields, Sent: got.Sent, Received: got.Received,
	}, previous)
	if reason == ttl.Storable && status/100 == 3 && q.RedirectsToItself(fields) {
		reason = ttl.SchemeRedirect
	}
	return object.Cacheability{Reason: reason, Freshness: freshness}
}

func peerCacheability(q *message.Owned, got *fetch.Fetched, status int, fields header.List) object.Cacheability {
	c := got.Verdict.Cacheability
	if !c.Reason.Shareable() {
		c.Freshness.Born = got.Born()
	}
	if got.Verdict.ByHost && !q.Vhost.Origin.ForwardsHost() {
		c.Reason = ttl.ByHost
	}
	if c.Reason.Shareable() && q.Vhost.Meaning.Copies != 0 && !got.Verdict.Keyed {
		c.Reason = ttl.ByKey
	}
	if c.Reason.Shareable() && status/100 == 3 && q.RedirectsToItself(fields) {
		c.Reason = ttl.SchemeRedirect // under our key, if not under the parent's
	}
	// A parent with other settings, or of an older release, may not have seen credentials where we do.
	if c.Reason.Shareable() && !q.MayUseResponse(&c.Freshness, status, fields) {
		c.Reason = q.Credentials().Reason()
	}
	if q.Directives.NoStore && c.Reason == ttl.Storable {
		c.Reason = ttl.RequestNoStore
	}
	return c
}

func customTTL(q *message.Owned, status int, renewed bool) *ttl.Custom {
	for i, line := range q.Vhost.TTL.Custom {
		if line.Takes(status, renewed) && q.Vhost.Key.Matches(line.Pattern, q.URL()) {
			return &q.Vhost.TTL.Custom[i]
		}
	}
	return nil
}

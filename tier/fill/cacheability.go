package fill

import (
	"slices"
	"strings"

	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
)

var cookieFields = []string{"Set-Cookie", "Set-Cookie2"}

func isCookieField(f header.Field) bool { return slices.ContainsFunc(cookieFields, f.Is) }

// cacheability decides about a response from the origin, and obeys the node that any other came from.
// After a 304, fields are the entry's updated ones and previous is its freshness.
func cacheability(q *message.Owned, got *fetch.Fetched, status int, fields header.List, previous *ttl.Freshness) object.Cacheability {
	if got.FromPeer {
		return peerCacheability(q, got)
	}
	policy := &q.Vhost.TTL
	if policy.Cookies == ttl.CookiesStrip {
		fields = slices.DeleteFunc(fields.Clone(), isCookieField)
	}
	// A field that a rule adds or removes on the way is the operator's doing, not the client's.
	carried := func(name string) bool { return q.Header.Has(name) && got.SentFields.Has(name) }
	freshness, reason := policy.Decide(&ttl.Response{
		Authorization: carried("Authorization"), Cookie: carried("Cookie"), NoStore: q.Directives.NoStore,
		Custom: customTTL(q), Status: status, Header: fields, Sent: got.Sent, Received: got.Received,
	}, previous)
	if reason == ttl.Storable && status/100 == 3 && redirectsToItself(q, fields) {
		reason = ttl.SchemeRedirect
	}
	return object.Cacheability{Reason: reason, Freshness: freshness}
}

func peerCacheability(q *message.Owned, got *fetch.Fetched) object.Cacheability {
	c := got.Verdict.Cacheability
	if !c.Reason.Shareable() {
		c.Freshness.Born = got.Born()
	}
	if got.Verdict.ByHost && !q.Vhost.Origin.ForwardsHost() {
		c.Reason = ttl.ByHost
	}
	if q.Directives.NoStore && c.Reason == ttl.Storable {
		c.Reason = ttl.RequestNoStore
	}
	return c
}

func customTTL(q *message.Owned) *ttl.Custom {
	for i, line := range q.Vhost.TTL.Custom {
		if q.Vhost.Key.Matches(line.Pattern, q.URL()) {
			return &q.Vhost.TTL.Custom[i]
		}
	}
	return nil
}

// redirectsToItself spots a redirect from http to https. The scheme is in no
// key, so storing it would send https clients round in a circle.
func redirectsToItself(q *message.Owned, fields header.List) bool {
	group, ok := q.GroupOf(fields.Get("Location"))
	return ok && group == q.Key.Group && strings.Contains(fields.Get("Location"), "://") &&
		!fields.HasToken("Vary", "X-Forwarded-Proto")
}

// describe makes the response for what was fetched, as yet without a result or a body.
func (a *attempt) describe(got *fetch.Fetched, status int, fields header.List, c *object.Cacheability) message.Response {
	q := a.q
	r := message.Response{
		Entry: object.Describe(status, fields, c, q.Vhost.TTL.Policy, q.Node.Via), At: got.Received.UnixMilli(),
		Personal: object.PersonalFields(got.Header, q.Vhost.TTL.Policy),
		Outcome:  message.Outcome{Reason: c.Reason, Aged: got.Header.Has("Age")},
	}
	if r.Variant.Vary == "" && status >= 400 {
		r.Variant.Vary = a.found.Variant.Vary // one variant's error must not take the place of the others
	}
	if c.Reason == ttl.Storable {
		r.Variant = q.VariantUnder(r.Variant.Vary, a.found.Variant)
	}
	return r
}

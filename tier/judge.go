package tier

import (
	"slices"
	"strings"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/ttl"
)

// verdict is whether an answer may be stored, and for how long.
type verdict struct {
	reason ttl.Reason
	life   ttl.Freshness

	// A parent's answer may be a copy that it serves past its time. The child's is then the same.
	marks     store.Marks
	hold      hold
	heldUntil int64
	byHost    bool // the parent keys it by Host
}

// judge decides about an answer from the origin, and obeys the node that any other came from.
func (x *exchange) judge(got *fetched, status int, fields header.List, previous *ttl.Freshness) verdict {
	if got.peer {
		v := parseVerdict(got.verdict, got.sent.UnixMilli())
		if !v.reason.Shareable() {
			v.life.Born = got.born()
		}
		if v.byHost && !x.vhost.Origin.ForwardsHost() {
			v.reason = ttl.ByHost
		}
		if x.wishes.NoStore && v.reason == ttl.Storable {
			v.reason = ttl.RequestNoStore
		}
		return v
	}
	policy := &x.vhost.TTL
	if policy.Cookies == ttl.CookiesStrip {
		got.Header.Del(cookieFields...)
		fields = slices.DeleteFunc(fields.Clone(), isCookieField)
	}
	// A field that a rule adds or removes on the way is the operator's doing, not the client's.
	carried := func(name string) bool { return x.req.Header.Has(name) && got.sentFields.Has(name) }
	life, reason := policy.Decide(&ttl.Response{
		Authorization: carried("Authorization"), Cookie: carried("Cookie"), NoStore: x.wishes.NoStore,
		Custom: x.customTTL(), Status: status, Header: fields, Sent: got.sent, Received: got.received,
	}, previous)
	if reason == ttl.Storable && status/100 == 3 && x.redirectsToItself(fields) {
		reason = ttl.SchemeRedirect
	}
	return verdict{reason: reason, life: life}
}

// born is when the answer's age was zero, by its own Age field.
func (got *fetched) born() int64 { return got.received.Add(-ttl.Age(got.Header)).UnixMilli() }

func (x *exchange) customTTL() *ttl.Custom {
	for i, line := range x.vhost.TTL.Custom {
		if x.vhost.Key.Matches(line.Pattern, x.url()) {
			return &x.vhost.TTL.Custom[i]
		}
	}
	return nil
}

// redirectsToItself spots a redirect from http to https. The scheme is in no
// key, so storing it would send https clients round in a circle.
func (x *exchange) redirectsToItself(fields header.List) bool {
	group, ok := x.groupOf(fields.Get("Location"))
	return ok && group == x.key.Group && strings.Contains(fields.Get("Location"), "://") &&
		!fields.HasToken("Vary", "X-Forwarded-Proto")
}

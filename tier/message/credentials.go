package message

import (
	"strings"

	"tiercache/tier/glob"
	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// Credentials are those of the client's that reach the origin. A field that a rule adds or removes
// on the way is the operator's doing, and one that is in the key selects an entry of its own.
func (q *Query) Credentials() ttl.Credentials {
	if q.credentialsKnown {
		return q.credentials
	}
	own, derived := q.credentialsIn(q.Header)
	if q.Vhost.Headers.Has(rules.OriginRequest) && (own.Any() || len(q.Vhost.Steering.Credentials) > 0) {
		var sent ttl.Credentials
		sent, derived = q.credentialsIn(q.ForOrigin(q.Outgoing()))
		own = ttl.Credentials{
			Authorization: own.Authorization && sent.Authorization, Field: own.Field && sent.Field, Cookie: own.Cookie && sent.Cookie,
		}
	}
	own.Field = own.Field || derived || q.PeerSeesCredentials
	return own
}

// credentialsIn also reports whether there is a field that a rule has derived from a credential.
func (q *Query) credentialsIn(fields header.List) (c ttl.Credentials, derived bool) {
	v := q.Vhost
	for _, f := range fields {
		derived = derived || f.ReadsAsAny(v.Steering.Credentials) && !v.Key.HasHeader(f)
		switch {
		case v.Key.HasHeader(f):
		case f.Is("Authorization"):
			c.Authorization = true
		case f.ReadsAsAny(v.TTL.CredentialHeaders):
			c.Field = c.Field || !v.Steering.Writes(f)
		case f.Is("Cookie"):
			c.Cookie = c.Cookie || !v.Steering.Writes(f) && q.hasPersonalCookie(fields)
		}
	}
	return c, derived
}

// HasPersonalCookie reports whether the request has a cookie that is neither ignored nor in the key.
func (q *Query) HasPersonalCookie() bool { return q.hasPersonalCookie(q.Header) }

func (q *Query) hasPersonalCookie(fields header.List) bool {
	for cookie := range fields.Cookies() {
		if !q.Vhost.Key.HasCookie(cookie.Name) && !q.ignoresCookie(cookie.Name) {
			return true
		}
	}
	return false
}

func (q *Query) ignoresCookie(name string) bool {
	policy := &q.Vhost.TTL
	return (policy.Cookies == ttl.CookiesStrip || glob.MatchAny(policy.IgnoreCookies, name)) && !q.Vhost.Key.HasCookie(name)
}

// readsAsKeyCookie also holds for the other spellings by which a client could set one of key.cookies at the origin.
func (q *Query) readsAsKeyCookie(cookie header.Cookie) bool {
	return rules.ReadsAsCookie(cookie, q.Vhost.Key.Cookies)
}

// dropIgnoredCookies leaves the field as it came unless it has any.
func (q *Query) dropIgnoredCookies(fields *header.List) {
	var kept []string
	dropped := false
	for cookie := range fields.Cookies() {
		if q.ignoresCookie(cookie.Name) {
			dropped = true
		} else {
			kept = append(kept, cookie.Text)
		}
	}
	if len(kept) == 0 {
		fields.Del("Cookie")
	} else if dropped {
		fields.Set("Cookie", strings.Join(kept, "; "))
	}
}

// MayUse reports whether an entry is for this request at all. Where the lifetime is zero or only our
// guess, nobody has said that the page is the same for those who are signed in.
func (q *Query) MayUse(m *object.Meta) bool {
	return !q.distrusts(&m.Freshness) || isStaticFile(m.Status, m.Field("Content-Type"))
}

// MayUseResponse is MayUse for what is not yet an entry.
func (q *Query) MayUseResponse(freshness *ttl.Freshness, status int, fields header.List) bool {
	return !q.distrusts(freshness) || isStaticFile(status, fields.Get("Content-Type"))
}

func (q *Query) distrusts(freshness *ttl.Freshness) bool {
	return (freshness.Guessed() || freshness.TTL == 0) && q.Credentials().Any()
}

func isStaticFile(status int, contentType string) bool {
	return status/100 == 2 && ttl.IsStatic(contentType)
}

package message

import (
	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// Credentials are those of the client's that reach the origin. A field that a rule adds or removes
// on the way is the operator's doing, and one that is in the key selects an entry of its own.
func (q *Query) Credentials() ttl.Credentials {
	if q.credentialsKnown {
		return q.credentials
	}
	if q.Vhost.Origin.S3.Enabled() { // none reaches a bucket
		return ttl.Credentials{Field: q.Peer.Credentials}
	}
	own, derived := credentialsIn(q.Vhost, q.Header)
	if q.Vhost.Headers.Has(rules.OriginRequest) && (own.Any() || len(q.Vhost.Steering.Credentials) > 0) {
		var sent ttl.Credentials
		sent, derived = credentialsIn(q.Vhost, q.ForOrigin(q.Outgoing()))
		own = ttl.Credentials{
			Authorization: own.Authorization && sent.Authorization, Field: own.Field && sent.Field, Cookie: own.Cookie && sent.Cookie,
		}
	}
	own.Field = own.Field || derived || q.Peer.Credentials
	return own
}

// credentialsIn also reports whether there is a field that a rule has derived from a credential.
func credentialsIn(v *vhost.Vhost, fields header.List) (c ttl.Credentials, derived bool) {
	for _, f := range fields {
		derived = derived || f.ReadsAsAny(v.Steering.Credentials) && !v.Key.HasHeader(f)
		switch {
		case v.Key.HasHeader(f):
		case f.Is("Authorization"):
			c.Authorization = true
		case f.ReadsAsAny(v.TTL.CredentialHeaders):
			c.Field = c.Field || !v.Steering.Writes(f)
		case f.Is("Cookie"):
			c.Cookie = c.Cookie || !v.Steering.Writes(f) && HasPersonalCookie(v, fields)
		}
	}
	return c, derived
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

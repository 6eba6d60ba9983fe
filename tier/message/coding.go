package message

import (
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/vhost"
)

// Compresses reports whether this node makes the codings for the request. Only the node that faces the client does.
func (q *Query) Compresses() bool { return q.Vhost.Compress.Enabled && !q.FromPeer }

// fetchesPlain reports whether a fetch for the store asks for the plain body, from which all codings are made.
func (q *Query) fetchesPlain() bool { return q.Compresses() && !q.UpstreamMayCode }

// encodingClass is the Accept-Encoding of a fetch for the store. A variant is named after what upstream
// was sent, so entries stay right when compression is switched, and between nodes that differ in it.
func (q *Query) encodingClass() string {
	if q.fetchesPlain() {
		return key.EncodingClass(nil)
	}
	return key.EncodingClass(q.Header)
}

// SelectsByCredential reports whether a credential of the request has chosen its entry, by the key or by vary.
// That entry is stored, and yet may be one user's.
func (q *Query) SelectsByCredential(vary string) bool {
	v := q.Vhost
	if !v.Key.HasFields() && (vary == "" || vary == key.AcceptEncoding) {
		return false
	}
	for _, f := range q.Header {
		switch {
		case f.Is("Cookie"):
			if v.Key.HasHeader(f) || hasKeyCookie(v, q.Header) || variesBy(vary, f) && HasPersonalCookie(v, q.Header) {
				return true
			}
		case f.Is("Authorization"), f.ReadsAsAny(v.TTL.CredentialHeaders):
			if v.Key.HasHeader(f) || variesBy(vary, f) {
				return true
			}
		}
	}
	return false
}

func hasKeyCookie(v *vhost.Vhost, request header.List) bool {
	for cookie := range request.Cookies() {
		if (cookiesOf{v}).readAsKey(cookie) {
			return true
		}
	}
	return false
}

func variesBy(vary string, f header.Field) bool {
	for name := range strings.SplitSeq(vary, ",") {
		if f.ReadsAs(name) {
			return true
		}
	}
	return false
}

package fill

import (
	"net/http"
	"slices"
	"strings"

	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
)

// describe makes the response for what was fetched, as yet without a result or a body.
func (a *attempt) describe(got *fetch.Fetched, status int, fields header.List, c *object.Cacheability) message.Response {
	q, known := a.q, a.found.Variant
	if c.Reason.Shareable() && (!a.found.VaryEnded || status >= 400) {
		fields = withKnownVary(fields, known.Vary, q.Vhost.Steering.ImpliedVary(known.Vary))
	}
	r := message.Response{
		Entry: object.Describe(status, fields, c, q.Vhost.TTL.Policy, q.Node.Via), At: got.Received.UnixMilli(),
		Personal: object.PersonalFields(got.Header, q.Vhost.TTL.Policy),
		Outcome:  message.Outcome{Reason: c.Reason, Aged: got.Header.Has("Age")},
	}
	if c.Reason == ttl.Storable {
		vary := r.Variant.Vary
		r.Variant = q.VariantUnder(key.WidenVary(vary, q.Vhost.Steering.ImpliedVary(vary)), known)
	}
	return r
}

// withKnownVary adds to a response's Vary what the URL is known to vary by. Origins leave Vary off their plain
// variant, their 304s and their errors, which would then stand in for every variant, here and further down.
func withKnownVary(fields header.List, known string, implied []string) header.List {
	if known == "" {
		return fields
	}
	var names []string
	for _, name := range key.MissingFromVary(key.Vary(fields), known) {
		if !slices.Contains(implied, name) {
			names = append(names, http.CanonicalHeaderKey(name))
		}
	}
	if len(names) == 0 {
		return fields
	}
	if stated := fields.Joined("Vary"); stated != "" {
		names = slices.Insert(names, 0, stated)
	}
	fields = fields.Clone()
	fields.Set("Vary", strings.Join(names, ", "))
	return fields
}

package fill

import (
	"slices"

	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// describe makes the response for what was fetched, as yet without a result or a body.
func (a *attempt) describe(got *fetch.Fetched, status int, fields header.List, c *object.Cacheability) message.Response {
	q, known := a.q, a.found.Variant
	if c.Reason.Shareable() && (!a.found.VaryEnded || status >= 400) {
		fields = withKnownVary(fields, known.Vary, q.ImpliedVary(known.Vary))
	}
	r := message.Response{
		Entry: object.Describe(status, fields, c, q.Vhost.TTL.Policy, q.Node.Via), At: got.Received.UnixMilli(),
		Personal: object.PersonalFields(got.Header, q.Vhost.TTL.Policy),
		Outcome:  message.Outcome{Reason: c.Reason, Aged: got.Header.Has("Age")},
	}
	r.Tagged = q.Vhost.TagFields.HasDefaults()
	if c.Reason.Shareable() {
		if q.UpstreamMayCode {
			known = object.Variant{} // the look-up's was that of a plain fetch
		}
		vary := key.WidenVary(r.Variant.Vary, q.ImpliedVary(r.Variant.Vary))
		r.Variant = q.VariantUnder(withParentsVary(vary, got.Verdict.Vary, &q.Vhost.Headers), known)
	}
	return r
}

func tagsOf(q *message.Owned, got *fetch.Fetched) []string {
	if own := message.KeyTag(q, got.Verdict.Whole); own != "" {
		return slices.Insert(object.Tags(got.Header, q.Vhost.TagFields.Names), 0, own)
	}
	return object.Tags(got.Header, q.Vhost.TagFields.Names)
}

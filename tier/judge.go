package tier

import (
	"slices"
	"strings"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/ttl"
)

// verdict is whether an answer may be stored, and for how long.
type verdict struct {
	reason ttl.Reason
	life   ttl.Life

	// A parent's answer may be a copy that it serves past its time. The child's is then the same.
	marks     store.Marks
	hold      hold
	heldUntil int64
	byHost    bool // the parent keys it by Host
}

// judge decides about an answer from the origin, and obeys the node that any other came from.
func (x *exchange) judge(got *fetched, status int, fields header.List, previous *ttl.Life) verdict {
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
	life, reason := policy.Decide(&ttl.Exchange{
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

var cookieFields = []string{"Set-Cookie", "Set-Cookie2"}

func isCookieField(f header.Field) bool { return slices.ContainsFunc(cookieFields, f.Is) }

// isPersonalField leaves the obsolete Set-Cookie2 to RFC 9111 section 3.1 under that policy:
// it is stored like any other field, though only in an answer that the origin gave a lifetime.
func (x *exchange) isPersonalField(f header.Field) bool {
	return f.Is("Set-Cookie") || f.Is("Set-Cookie2") && x.vhost.TTL.Policy != ttl.RFC9111
}

// personalFields are those for the client whose request fetched the answer, and nobody else.
func (x *exchange) personalFields(fields header.List) header.List {
	var personal header.List
	for _, f := range fields {
		if x.isPersonalField(f) {
			personal = append(personal, f)
		}
	}
	return personal
}

// describe makes the meta of an answer.
func (x *exchange) describe(status int, fields header.List, v *verdict) meta {
	m := meta{status: status, life: v.life, hold: v.hold, heldUntil: v.heldUntil, etag: fields.Get("ETag"), vary: key.Vary(fields)}
	if m.vary == "" && status >= 400 {
		m.vary = x.vary // one variant's error must not take the place of the others
	}
	if v.reason == ttl.Storable {
		x.learnVary(m.vary)
		m.variant = x.variant
	}
	if modified, valid := header.ParseDate(fields.Get("Last-Modified")); valid {
		m.modified = modified.Unix()
	}
	size := len("Via: \r\n") + len(x.tier.via)
	for _, f := range fields {
		size += len(f.Name) + len(f.Value) + len(": \r\n")
	}
	lines := make([]byte, 0, size)
	for _, f := range fields {
		if !isPerDelivery(f) && !x.isPersonalField(f) {
			lines = header.AppendField(lines, f.Name, f.Value)
		}
	}
	// Via is one line, for readers that take only the first. A renewed copy may have ours already.
	via := fields.Joined("Via")
	switch {
	case via == "":
		via = x.tier.via
	case via != x.tier.via && !strings.HasSuffix(via, ", "+x.tier.via):
		via += ", " + x.tier.via
	}
	m.lines = view(header.AppendField(lines, "Via", via))
	return m
}

// isPerDelivery lists the fields that are written for each client and never stored.
func isPerDelivery(f header.Field) bool {
	return f.Is("Age") || f.Is("Via") || f.Is("X-Cache") || f.Is("Cache-Status")
}

// field returns the first stored value of name.
func (m *meta) field(name string) string {
	for f := range header.Lines(m.lines) {
		if f.Is(name) {
			return f.Value
		}
	}
	return ""
}

// tagsOf lists the tags by which an answer can be purged. The head's size bounds them.
func tagsOf(fields header.List) []string {
	var tags []string
	for _, f := range fields {
		switch {
		case f.Is("Surrogate-Key"):
			tags = append(tags, strings.Fields(f.Value)...)
		case f.Is("Cache-Tag"):
			tags = slices.AppendSeq(tags, header.Members(f.Value))
		case f.Is("Cache-Groups"):
			for member := range header.Members(f.Value) {
				tags = append(tags, unquote(member))
			}
		}
	}
	slices.Sort(tags)
	tags = slices.Compact(tags)
	for i, tag := range tags {
		tags[i] = strings.Clone(tag) // or each would keep the whole head in memory
	}
	return tags
}

// unquote reads a Structured Fields string, less its parameters.
func unquote(member string) string {
	if member[0] != '"' {
		return member
	}
	var text []byte
	for i := 1; i < len(member) && member[i] != '"'; i++ {
		if member[i] == '\\' && i+1 < len(member) {
			i++
		}
		text = append(text, member[i])
	}
	return string(text)
}

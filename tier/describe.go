package tier

import (
	"slices"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/ttl"
)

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

package object

import (
	"strings"

	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/ttl"
)

// Cacheability is whether a response may be stored, and for how long.
type Cacheability struct {
	Reason    ttl.Reason
	Freshness ttl.Freshness

	// A parent's response may be an entry that it serves stale. The child's is then the same.
	Marks      store.Marks
	Stale      StaleReason
	StaleUntil int64
}

// Describe makes the entry of a response, as yet without an object or a variant ID. via is this node in Via.
func Describe(status int, fields header.List, c *Cacheability, policy ttl.Policy, via string) Entry {
	m := Meta{
		Status: status, Freshness: c.Freshness, Stale: c.Stale, StaleUntil: c.StaleUntil,
		ETag: fields.Get("ETag"), Variant: Variant{Vary: key.Vary(fields)}, Lines: storedLines(fields, policy, via),
	}
	if modified, valid := header.ParseDate(fields.Get("Last-Modified")); valid {
		m.Modified = modified.Unix()
	}
	return Entry{Meta: m, Marks: c.Marks}
}

func storedLines(fields header.List, policy ttl.Policy, ours string) string {
	size := len("Via: \r\n") + len(ours)
	for _, f := range fields {
		size += len(f.Name) + len(f.Value) + len(": \r\n")
	}
	lines := make([]byte, 0, size)
	for _, f := range fields {
		if !isPerDelivery(f) && !isPersonal(f, policy) {
			lines = header.AppendField(lines, f.Name, f.Value)
		}
	}
	// Via is one line, for readers that take only the first. A renewed entry may have ours already.
	via := fields.Joined("Via")
	switch {
	case via == "":
		via = ours
	case via != ours && !strings.HasSuffix(via, ", "+ours):
		via += ", " + ours
	}
	return bytesview.String(header.AppendField(lines, "Via", via))
}

// isPerDelivery lists the fields that are written for each client and never stored.
func isPerDelivery(f header.Field) bool {
	return f.Is("Age") || f.Is("Via") || f.Is("X-Cache") || f.Is("Cache-Status")
}

// isPersonal leaves the obsolete Set-Cookie2 to RFC 9111 section 3.1 under that policy:
// it is stored like any other field, though only in a response that the origin gave a lifetime.
func isPersonal(f header.Field, policy ttl.Policy) bool {
	return f.Is("Set-Cookie") || f.Is("Set-Cookie2") && policy != ttl.RFC9111
}

// PersonalFields are those for the client whose request fetched the response, and nobody else.
func PersonalFields(fields header.List, policy ttl.Policy) header.List {
	var personal header.List
	for _, f := range fields {
		if isPersonal(f, policy) {
			personal = append(personal, f)
		}
	}
	return personal
}

// Updated returns the stored fields with those of a 304 in place of their namesakes,
// but for the ones that describe the stored bytes.
func (m *Meta) Updated(notModified header.List) header.List {
	stored, fresh := header.FromBlock(m.Lines), notModified.Clone()
	fresh.Del("Content-Encoding", "Content-Range", "Content-MD5", "Content-Digest")
	if stored.Has("ETag") {
		fresh.Del("ETag")
	}
	for _, f := range fresh {
		stored.Del(f.Name)
	}
	return append(stored, fresh...)
}

package object

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

// OurETagPrefix opens every ETag that a node makes up, so that any node can keep it from an origin.
const OurETagPrefix = `"tiercache-`

// NewETag makes up a validator for a response that has none.
func NewETag() string { return OurETagPrefix + strconv.FormatUint(rand.Uint64(), 36) + `"` }

// IsOurETag reports whether some node made the ETag up.
func IsOurETag(etag string) bool { return strings.HasPrefix(opaque(etag), OurETagPrefix) }

func isWeak(etag string) bool { return strings.HasPrefix(etag, "W/") }

func opaque(etag string) string { return strings.TrimPrefix(etag, "W/") }

// StrongValidator returns what identifies the very bytes of a response at the
// origin, or "". Without one, two ranges cannot be known to be of one version.
func StrongValidator(fields header.List) string {
	if etag := fields.Get("ETag"); etag != "" {
		if isWeak(etag) || IsOurETag(etag) {
			return ""
		}
		return etag
	}
	// A date is strong once its second is over (RFC 9110 section 8.8.2.2).
	modified, known := header.ParseDate(fields.Get("Last-Modified"))
	date, dated := header.ParseDate(fields.Get("Date"))
	if !known || !dated || !date.After(modified) {
		return ""
	}
	return fields.Get("Last-Modified")
}

// SameBytes reports whether two heads describe the same representation.
func SameBytes(a, b header.List) bool {
	validator := StrongValidator(a)
	return validator != "" && validator == StrongValidator(b) && a.Joined("Content-Encoding") == b.Joined("Content-Encoding")
}

// ConfirmedBy reports whether a 304 speaks of this entry and not of another.
func (m *Meta) ConfirmedBy(fields header.List) bool {
	if etag := fields.Get("ETag"); etag != "" && m.ETag != "" {
		return opaque(etag) == opaque(m.ETag)
	}
	// An origin that was rolled back answers If-Modified-Since with 304 and an older date.
	modified, dated := header.ParseDate(fields.Get("Last-Modified"))
	return !dated || modified.Unix() >= m.Modified
}

package tier

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

// ourETagPrefix opens every ETag that a node makes up, so that any node can keep it from an origin.
const ourETagPrefix = `"tiercache-`

func newETag() string { return ourETagPrefix + strconv.FormatUint(rand.Uint64(), 36) + `"` }

func isOurETag(etag string) bool { return strings.HasPrefix(opaque(etag), ourETagPrefix) }

func isWeak(etag string) bool { return strings.HasPrefix(etag, "W/") }

func opaque(etag string) string { return strings.TrimPrefix(etag, "W/") }

// strongValidator returns what identifies the very bytes of an answer at the
// origin, or "". Without one, two ranges cannot be known to be of one version.
func strongValidator(fields header.List) string {
	if etag := fields.Get("ETag"); etag != "" {
		if isWeak(etag) || isOurETag(etag) {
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

// sameBytes reports whether two heads describe the same representation.
func sameBytes(a, b header.List) bool {
	validator := strongValidator(a)
	return validator != "" && validator == strongValidator(b) && a.Joined("Content-Encoding") == b.Joined("Content-Encoding")
}

// confirmedBy reports whether a 304 speaks of this copy and not of another.
func (m *meta) confirmedBy(fields header.List) bool {
	if etag := fields.Get("ETag"); etag != "" && m.etag != "" {
		return opaque(etag) == opaque(m.etag)
	}
	// An origin that was rolled back answers If-Modified-Since with 304 and an older date.
	modified, dated := header.ParseDate(fields.Get("Last-Modified"))
	return !dated || modified.Unix() >= m.modified
}

package message

import (
	"strings"

	"tiercache/tier/key"
)

// Under whole_client_request an entry may hold the response to another URL than its key's. That is right
// only under the key settings that took the two for one, so it carries a tag that names them.

const keyTagPrefix = "\x00key " // no field can hold it, and it sorts first

// IsKeyTag reports whether a tag is such a one, and not the origin's.
func IsKeyTag(tag string) bool { return strings.HasPrefix(tag, keyTagPrefix) }

// KeyTag is the tag for the entry that a query fills, or "". A parent with that setting does not say what it fetched.
func KeyTag(q *Owned, fromSuchAParent bool) string {
	if !fromSuchAParent && (!q.Vhost.Origin.WholeClientRequest || key.Normalize(q.Target) == q.URL()) {
		return ""
	}
	return keyTagPrefix + q.Vhost.URLRules
}

// OfOtherKeys reports whether an entry's tags show that it was stored under other key settings than the query's.
func OfOtherKeys(q *Query, tags []string) bool {
	return len(tags) > 0 && IsKeyTag(tags[0]) && tags[0][len(keyTagPrefix):] != q.Vhost.URLRules
}

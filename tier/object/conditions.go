package object

import (
	"net/http"

	"tiercache/tier/header"
)

// HasConditions reports whether a request has a precondition or a Range.
func HasConditions(request header.List) bool {
	for _, f := range request {
		if f.HasPrefix("If-") || f.Is("Range") {
			return true
		}
	}
	return false
}

// ConditionFields are evaluated by the cache, so a fetch for the store goes without them.
var ConditionFields = []string{"Range", "If-Range", "If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since"}

// IsCondition reports whether a field is one of ConditionFields.
func IsCondition(f header.Field) bool { return f.IsAny(ConditionFields) }

// Basis is who asks and how the response came about, which limits what its validators prove.
type Basis struct {
	FromPeer  bool // the conditions name another node's entry
	NewBody   bool // upstream has just sent the body, and confirmed nothing
	Shareable bool
	Relayed   bool
}

// Precondition returns 304 or 412 when a precondition decides the response, else 0.
func Precondition(request header.List, m *Meta, basis Basis) int {
	if request.Has("If-Match") {
		if !listsETag(request.Joined("If-Match"), m.ETag, true) {
			return http.StatusPreconditionFailed
		}
	} else if since, valid := header.ParseDate(request.Get("If-Unmodified-Since")); valid && m.Modified > since.Unix() {
		return http.StatusPreconditionFailed
	}
	byETag := request.Has("If-None-Match")
	if basis.FromPeer && !m.confirmsPeer(basis, byETag) {
		return 0
	}
	if byETag {
		if listsETag(request.Joined("If-None-Match"), m.ETag, false) {
			return http.StatusNotModified
		}
		return 0
	}
	if since, valid := header.ParseDate(request.Get("If-Modified-Since")); valid && m.unchangedSince(since.Unix(), basis) {
		return http.StatusNotModified
	}
	return 0
}

// confirmsPeer reports whether a peer may be told 304. Where the origin has not confirmed
// the validator, the peer's body may differ: a signed-in page often has the public one's date.
func (m *Meta) confirmsPeer(basis Basis, byETag bool) bool {
	return !m.Resent && (!basis.NewBody || byETag && basis.Shareable)
}

func (m *Meta) unchangedSince(since int64, basis Basis) bool {
	switch {
	case basis.FromPeer:
		// A peer names the entry that it holds. An older date here is a rollback, which is a change.
		return m.Modified == since
	case m.Modified != 0:
		return m.Modified <= since
	}
	date, valid := header.ParseDate(m.Field("Date")) // RFC 9111 section 4.3.2
	return valid && !basis.Relayed && date.Unix() <= since
}

func listsETag(list, etag string, strong bool) bool {
	for member := range header.Members(list) {
		if member == "*" || etag != "" && opaque(member) == opaque(etag) && (!strong || !isWeak(member) && !isWeak(etag)) {
			return true
		}
	}
	return false
}

// RangeApplies evaluates If-Range, which only a strong validator satisfies.
func RangeApplies(request header.List, m *Meta) bool {
	condition, given := request.Lookup("If-Range")
	if !given {
		return true
	}
	if date, valid := header.ParseDate(condition); valid {
		sent, _ := header.ParseDate(m.Field("Date"))
		return m.Modified == date.Unix() && sent.After(date)
	}
	return condition == m.ETag && m.ETag != "" && !isWeak(m.ETag)
}

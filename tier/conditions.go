package tier

import (
	"net/http"

	"tiercache/tier/header"
)

func hasConditions(fields header.List) bool {
	for _, f := range fields {
		if f.HasPrefix("If-") || f.Is("Range") {
			return true
		}
	}
	return false
}

// checkConditions returns 304 or 412 when a precondition decides the answer, else 0.
func (x *exchange) checkConditions() int {
	a, fields := &x.answer, x.req.Header
	if fields.Has("If-Match") {
		if !listsETag(fields.Joined("If-Match"), a.etag, true) {
			return http.StatusPreconditionFailed
		}
	} else if since, valid := header.ParseDate(fields.Get("If-Unmodified-Since")); valid && a.modified > since.Unix() {
		return http.StatusPreconditionFailed
	}
	if x.req.FromPeer && !a.confirmsCopies(fields.Has("If-None-Match")) {
		return 0
	}
	if fields.Has("If-None-Match") {
		if listsETag(fields.Joined("If-None-Match"), a.etag, false) {
			return http.StatusNotModified
		}
		return 0
	}
	if since, valid := header.ParseDate(fields.Get("If-Modified-Since")); valid && x.unchangedSince(since.Unix()) {
		return http.StatusNotModified
	}
	return 0
}

// confirmsCopies reports whether a peer may be told 304. Where the origin has not vouched
// for the validator, the peer's body may differ: a signed-in page often has the public one's date.
func (a *answer) confirmsCopies(byETag bool) bool {
	return !a.resent && (a.result != Miss && a.result != RefMiss || byETag && a.reason.Shareable())
}

func (x *exchange) unchangedSince(since int64) bool {
	a := &x.answer
	switch {
	case x.req.FromPeer:
		// A peer names the copy that it holds. An older date here is a rollback, which is a change.
		return a.modified == since
	case a.modified != 0:
		return a.modified <= since
	}
	date, valid := header.ParseDate(a.field("Date")) // RFC 9111 section 4.3.2
	return valid && a.relayed == nil && date.Unix() <= since
}

func listsETag(list, etag string, strong bool) bool {
	for member := range header.Members(list) {
		if member == "*" || etag != "" && opaque(member) == opaque(etag) && (!strong || !isWeak(member) && !isWeak(etag)) {
			return true
		}
	}
	return false
}

// rangeStillApplies evaluates If-Range, which only a strong validator satisfies.
func (x *exchange) rangeStillApplies() bool {
	a := &x.answer
	condition, given := x.req.Header.Lookup("If-Range")
	if !given {
		return true
	}
	if date, valid := header.ParseDate(condition); valid {
		sent, _ := header.ParseDate(a.field("Date"))
		return a.modified == date.Unix() && sent.After(date)
	}
	return condition == a.etag && a.etag != "" && !isWeak(a.etag)
}

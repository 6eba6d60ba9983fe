package coding

import (
	"slices"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

// A coded body's ETag is its source's with a suffix: "abc" becomes "abc~tc-br-s-DIGEST". The digest is of the coded
// bytes, so the ETag is strong, and two nodes agree on it only if they agree on those. The letter says how the source's
// was written, so that any node can give it back to the origin.
const (
	suffixMark = "~tc-"

	strong   = "s"
	weak     = "w"
	unquoted = "u"
)

// AppendETag appends the ETag of a coded body.
func AppendETag(b []byte, source string, c Coding, digest uint64) []byte {
	form, opaque := unquoted, source
	if inner, quoted := unquote(source); quoted {
		form, opaque = strong, inner
	} else if inner, quoted := unquote(strings.TrimPrefix(source, "W/")); quoted {
		form, opaque = weak, inner
	}
	b = append(append(append(append(b, '"'), opaque...), suffixMark...), c...)
	b = append(append(append(b, '-'), form...), '-')
	return append(strconv.AppendUint(b, digest, 36), '"')
}

func unquote(etag string) (opaque string, quoted bool) {
	if len(etag) < 2 || etag[0] != '"' || etag[len(etag)-1] != '"' {
		return "", false
	}
	return etag[1 : len(etag)-1], true
}

// MentionsETag reports whether a field's value may hold an ETag that AppendETag made.
func MentionsETag(value string) bool { return strings.Contains(value, suffixMark) }

// SourceOf is the inverse of AppendETag. Any other ETag comes back as it is, with Plain.
func SourceOf(etag string) (source string, c Coding) {
	opaque, _ := unquote(strings.TrimPrefix(etag, "W/"))
	at := strings.LastIndex(opaque, suffixMark)
	if at < 0 {
		return etag, Plain
	}
	name, rest, _ := strings.Cut(opaque[at+len(suffixMark):], "-")
	form, _, _ := strings.Cut(rest, "-")
	switch c = named(name); {
	case c == Plain:
	case form == unquoted:
		return opaque[:at], c
	case form == weak, form == strong && strings.HasPrefix(etag, "W/"):
		return `W/"` + opaque[:at] + `"`, c
	case form == strong:
		return `"` + opaque[:at] + `"`, c
	}
	return etag, Plain
}

// MayResumeCoded reports whether the offsets of a request's Range may count the bytes of a body that a node coded.
// A date is the same for all codings, so with one that depends on whether the client would get a coding.
func MayResumeCoded(request header.List, getsCoding bool) bool {
	condition, given := request.Lookup("If-Range")
	dated := given && !strings.Contains(condition, `"`) && strings.Contains(condition, " ")
	return MentionsETag(condition) || MentionsETag(request.Joined("If-Match")) || dated && getsCoding
}

// RestoreConditions rewrites, in place, the conditions of a request that goes upstream as it
// came, where the ETags of coded bodies are unknown. A write may then be guarded by one.
func RestoreConditions(fields *header.List, accepts func(Coding) bool) {
	for i, f := range *fields {
		if !f.Is("If-Match") && !f.Is("If-None-Match") || !MentionsETag(f.Value) {
			continue
		}
		etags := slices.Collect(header.Members(f.Value))
		for j, etag := range etags {
			// A 304 must not confirm a body that this request could not be sent.
			if source, c := SourceOf(etag); c != Plain && (f.Is("If-Match") || accepts(c)) {
				etags[j] = source
			}
		}
		(*fields)[i].Value = strings.Join(etags, ", ")
	}
}

// ConfirmedETag gives the coded ETag in If-None-Match that upstream's 304 with the ETag source speaks of, or "".
func ConfirmedETag(request header.List, source string) string {
	for etag := range header.Members(request.Joined("If-None-Match")) {
		restored, c := SourceOf(etag)
		if c != Plain && Choose(request, c) == c && strings.TrimPrefix(restored, "W/") == strings.TrimPrefix(source, "W/") {
			return etag
		}
	}
	return ""
}

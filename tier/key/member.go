package key

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"tiercache/tier/glob"
	"tiercache/tier/header"
)

// What this file appends sets apart the copies of one URL. They share its group, so a purge takes them all.

// AppendScheme appends http or https under key.scheme.
func (o *Options) AppendScheme(dst []byte, scheme string) []byte {
	if !o.Scheme {
		return dst
	}
	return append(append(dst, ' '), scheme...)
}

// AppendSpelling appends, under key.keep_spelling, the URL as the target spells it, unless that is the usual way.
// An origin that tells spellings apart may refuse or redirect one, which must not be stored for the others.
func (o *Options) AppendSpelling(dst []byte, target string) []byte {
	if !o.KeepSpelling || isPlain(target) {
		return dst
	}
	start := len(dst)
	dst = appendNormalized(dst, target, false)
	if string(dst[start:]) == target {
		return dst[:start]
	}
	spelled := o.Spelled(target)
	if spelled == Normalize(spelled) {
		return dst[:start] // the odd spelling was in a parameter that is dropped
	}
	return append(append(dst[:start], ' '), spelled...)
}

// HasFields reports whether any of a request's fields or cookies are in the key.
func (o *Options) HasFields() bool { return len(o.Headers)+len(o.Cookies) > 0 }

// HasHeader reports whether key.headers names a field.
func (o *Options) HasHeader(f header.Field) bool { return f.ReadsAsAny(o.Headers) }

// HasCookie reports whether key.cookies names a cookie.
func (o *Options) HasCookie(name string) bool { return glob.MatchAny(o.Cookies, name) }

// AppendFields appends a hash of the values of key.headers and key.cookies, which may be long, or secret.
func (o *Options) AppendFields(dst []byte, request header.List, isKeyCookie func(header.Cookie) bool) []byte {
	start := len(dst)
	for _, name := range o.Headers {
		name = strings.ToLower(name)
		dst = append(appendSelecting(append(dst, name...), name, request), '\n')
	}
	for _, name := range o.Cookies {
		dst = append(append(dst, name...), '\n') // the absence of one cookie is not that of another
	}
	var cookies []header.Cookie
	for cookie := range request.Cookies() {
		if isKeyCookie(cookie) {
			cookies = append(cookies, cookie)
		}
	}
	slices.SortStableFunc(cookies, func(a, b header.Cookie) int { return strings.Compare(a.Name, b.Name) })
	for _, cookie := range cookies {
		dst = append(append(dst, cookie.Text...), ';')
	}
	sum := sha256.Sum256(dst[start:])
	return hex.AppendEncode(append(dst[:start], ' '), sum[:16])
}

// Copies sums up the settings that give a URL several copies. It is "" when there are none.
func (o *Options) Copies() string {
	if !o.Scheme && !o.KeepSpelling && !o.HasFields() {
		return ""
	}
	sorted := func(list []string) string { return strings.Join(slices.Sorted(slices.Values(list)), ",") }
	lowered := strings.Split(strings.ToLower(strings.Join(o.Headers, ",")), ",")
	sum := sha256.Sum256(fmt.Appendf(nil, "%t %t %s %s", o.Scheme, o.KeepSpelling, sorted(lowered), sorted(o.Cookies)))
	return hex.EncodeToString(sum[:8])
}

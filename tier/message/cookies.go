package message

import (
	"strings"

	"tiercache/tier/glob"
	"tiercache/tier/header"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// cookiesOf sorts a vhost's cookies into those of the key, ignored ones, and personal ones.
type cookiesOf struct{ *vhost.Vhost }

// HasPersonalCookie reports whether a request has a cookie that is neither ignored nor in the key.
func HasPersonalCookie(v *vhost.Vhost, request header.List) bool {
	for cookie := range request.Cookies() {
		if !v.Key.HasCookie(cookie.Name) && !(cookiesOf{v}).ignore(cookie.Name) {
			return true
		}
	}
	return false
}

func (v cookiesOf) ignore(name string) bool {
	return (v.TTL.Cookies == ttl.CookiesStrip || glob.MatchAny(v.TTL.IgnoreCookies, name)) && !v.Key.HasCookie(name)
}

// readAsKey also holds for the other spellings by which a client could set one of key.cookies at the origin.
func (v cookiesOf) readAsKey(cookie header.Cookie) bool {
	return rules.ReadsAsCookie(cookie, v.Key.Cookies)
}

func (v cookiesOf) count(fields header.List) (ignored, kept int) {
	for cookie := range fields.Cookies() {
		if v.ignore(cookie.Name) {
			ignored++
		} else {
			kept++
		}
	}
	return ignored, kept
}

// dropIgnored leaves the field as it came unless it has any.
func (v cookiesOf) dropIgnored(fields *header.List) {
	var kept []string
	dropped := false
	for cookie := range fields.Cookies() {
		if v.ignore(cookie.Name) {
			dropped = true
		} else {
			kept = append(kept, cookie.Text)
		}
	}
	if len(kept) == 0 {
		fields.Del("Cookie")
	} else if dropped {
		fields.Set("Cookie", strings.Join(kept, "; "))
	}
}

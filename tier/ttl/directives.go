package ttl

import (
	"strings"
	"time"

	"tiercache/tier/header"
)

// SurrogateName is the device token by which Surrogate-Control addresses this cache.
const SurrogateName = "tiercache"

// longest is where RFC 9111 section 1.2.2 lets delta-seconds saturate.
const longest = (1 << 31) * time.Second

// seconds is a delta-seconds argument that may be absent.
type seconds struct {
	value time.Duration
	given bool
}

// set keeps the first occurrence. An unreadable one counts as 0, which makes an
// response stale (RFC 9111 section 4.2.1).
func (s *seconds) set(argument string) {
	if !s.given {
		s.value, _ = parseSeconds(argument)
		s.given = true
	}
}

func parseSeconds(text string) (time.Duration, bool) {
	var total int64
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return 0, false
		}
		total = min(total*10+int64(text[i]-'0'), int64(longest/time.Second))
	}
	return time.Duration(total) * time.Second, text != ""
}

// directives are the cache directives of a request or a response.
type directives struct {
	noStore, noCache, private, public               bool
	mustRevalidate, proxyRevalidate, mustUnderstand bool
	onlyIfCached                                    bool
	maxAge, sharedMaxAge, whileRevalidate, ifError  seconds
	minFresh, maxStale                              seconds

	targeted bool // they came from a field meant for this cache, so Expires does not count
}

func parseDirectives(value string) directives {
	var d directives
	for member := range header.Members(value) {
		name, argument, _ := strings.Cut(member, "=")
		if n := len(argument); n >= 2 && argument[0] == '"' && argument[n-1] == '"' {
			argument = argument[1 : n-1]
		}
		d.add(name, argument)
		if !strings.Contains(member, `"`) && strings.ContainsAny(member, wrongSeparators) {
			d.salvage(member)
		}
	}
	return d
}

const wrongSeparators = "; \t"

// salvage reads a member such as "private; max-age=60". It is malformed, but its author's wish is plain.
func (d *directives) salvage(member string) {
	for word := range strings.FieldsFuncSeq(member, func(r rune) bool { return strings.ContainsRune(wrongSeparators, r) }) {
		name, argument, _ := strings.Cut(word, "=")
		d.add(name, argument)
	}
}

// add takes no-cache and private with field names as if they had none, which RFC 9111 allows.
func (d *directives) add(name, argument string) {
	switch strings.ToLower(strings.TrimSpace(name)) {
	case "no-store":
		d.noStore = true
	case "no-cache":
		d.noCache = true
	case "private":
		d.private = true
	case "public":
		d.public = true
	case "must-revalidate":
		d.mustRevalidate = true
	case "proxy-revalidate":
		d.proxyRevalidate = true
	case "must-understand":
		d.mustUnderstand = true
	case "only-if-cached":
		d.onlyIfCached = true
	case "max-age":
		d.maxAge.set(argument)
	case "s-maxage":
		d.sharedMaxAge.set(argument)
	case "stale-while-revalidate":
		d.whileRevalidate.set(argument)
	case "stale-if-error":
		d.ifError.set(argument)
	case "min-fresh":
		d.minFresh.set(argument)
	case "max-stale":
		if d.maxStale.set(argument); argument == "" {
			d.maxStale.value = longest
		}
	}
}

// responseDirectives picks the field that speaks to this cache: CDN-Cache-Control
// alone when it is valid (RFC 9213), else Cache-Control as Surrogate-Control amends it.
func (o *Options) responseDirectives(fields header.List) directives {
	if d, ok := parseTargeted(fields.Joined("CDN-Cache-Control")); ok {
		return d
	}
	d := parseDirectives(fields.Joined("Cache-Control"))
	if o.Policy == Standard && !fields.Has("Cache-Control") {
		d.noCache = fields.HasToken("Pragma", "no-cache")
	}
	for member := range header.Members(fields.Joined("Surrogate-Control")) {
		directive, target, hasTarget := strings.Cut(member, ";")
		if hasTarget && !strings.EqualFold(strings.TrimSpace(target), SurrogateName) {
			continue
		}
		name, argument, _ := strings.Cut(directive, "=")
		argument, _, _ = strings.Cut(argument, "+")
		lifetime, valid := parseSeconds(argument)
		switch {
		case strings.EqualFold(name, "no-store"):
			d.noStore = true
		case strings.EqualFold(name, "max-age") && valid && o.Policy == RFC9111:
			// It sets the lifetime, but never lifts no-store or private.
			d.maxAge, d.sharedMaxAge = seconds{lifetime, true}, seconds{}
		}
	}
	return d
}

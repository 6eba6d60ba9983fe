package ttl

import (
	"net/http"
	"regexp"
	"strings"
	"time"

	"tiercache/tier/header"
)

// missingTTL spares the origin a burst of requests for what is not there, and hides nothing for long.
const missingTTL = time.Second

// standardLifetime sets the TTL and the expiry, or says why the response is not worth storing.
func (o *Options) standardLifetime(x *Response, d *directives, lifetime seconds, f *Freshness) Reason {
	from := f.Born
	switch {
	case d.noCache && lifetime.given:
		f.By = ByMaxAge
	case d.noCache:
	case x.hasCustom():
		f.By, f.TTL, from = ByCustom, x.Custom.TTL, x.Received.UnixMilli()
	case lifetime.given:
		f.By, f.TTL = ByMaxAge, lifetime.value
	case x.Status == http.StatusOK && hasLastModified(x.Header):
		f.TTL = min(heuristicLifetime(x), o.Res2xx.TTL)
	default:
		f.TTL, from = o.guessedTTL(x), x.Received.UnixMilli()
	}
	f.Expires = from + f.TTL.Milliseconds()
	stated := d.noCache || lifetime.given
	switch {
	case f.TTL > 0, stated && !d.noCache && (f.WhileRevalidate > 0 || f.IfError > 0):
		return Storable
	case x.Status != http.StatusOK:
		return Status
	case stated && canRevalidate(x):
		return Storable
	}
	return NoLifetime
}

func (o *Options) guessedTTL(x *Response) time.Duration {
	switch x.Status {
	case http.StatusOK:
		// A download without a date is usually made for the one who asked.
		if IsStatic(x.Header.Get("Content-Type")) && !isAttachment(x.Header) {
			return o.Res2xx.TTL
		}
	case http.StatusMovedPermanently, http.StatusPermanentRedirect:
		return o.Res3xx
	case http.StatusNotFound, http.StatusGone:
		return missingTTL
	}
	return 0
}

// PrerenderedField marks a page of Next.js, which gives s-maxage to all of them: also to one that its middleware shows to members only.
const PrerenderedField = "X-Nextjs-Cache"

// looksPersonal finds the responses whose lifetime a framework has stated without meaning them for others.
func looksPersonal(x *Response, d *directives) bool {
	if d.public {
		return false
	}
	// A form's token goes with the cookie that is set beside it, and a flash message with the one that is deleted.
	withItsCookie := !d.sharedMaxAge.given && x.Header.Has("Set-Cookie") && (x.Header.HasToken("Vary", "Cookie") || x.Cookie && deletesCookie(x.Header))
	return withItsCookie || x.Any() && x.Header.Has(PrerenderedField)
}

func deletesCookie(fields header.List) bool {
	for _, f := range fields {
		if f.Is("Set-Cookie") && deletion.MatchString(f.Value) {
			return true
		}
	}
	return false
}

var deletion = regexp.MustCompile(`(?i);\s*(max-age=(0|-\d+)\s*(;|$)|expires=[^;]*1970)`)

func isAttachment(fields header.List) bool {
	kind, _, _ := strings.Cut(fields.Get("Content-Disposition"), ";")
	return strings.EqualFold(strings.TrimSpace(kind), "attachment")
}

func hasLastModified(fields header.List) bool {
	_, valid := header.ParseDate(fields.Get("Last-Modified"))
	return valid
}

// canRevalidate does not count a date whose second is not over: a change within it would be answered with 304.
func canRevalidate(x *Response) bool {
	modified, valid := header.ParseDate(x.Header.Get("Last-Modified"))
	return x.Header.Has("ETag") || valid && x.date().After(modified)
}

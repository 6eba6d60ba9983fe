package ttl

import "testing"

func standard(o *Options, _ *Response) { o.Policy = Standard }
func apiKey(_ *Options, x *Response)   { x.Field = true }

func TestStandard(t *testing.T) {
	const image, tagged = "Content-Type: image/png", `|ETag: "1"`
	for _, c := range []struct {
		lines   string
		with    given
		reason  Reason
		by      Source
		seconds int64
	}{
		{"max-age=60|Age: 10", status(200), Storable, ByMaxAge, 50},
		{"max-age=60", status(302), Storable, ByMaxAge, 60},
		{"max-age=60|Pragma: no-cache", status(200), Storable, ByMaxAge, 60},
		{"no-cache, max-age=60" + tagged, custom, Storable, ByMaxAge, 0},
		{"Pragma: no-cache" + tagged, status(200), Storable, ByStatus, 0},
		{"no-cache|" + image, status(200), NoLifetime, ByStatus, 0},
		{"no-cache|Last-Modified: " + dateAt(0), status(200), NoLifetime, ByStatus, 0},
		{"max-age=0, must-revalidate", custom, Storable, ByCustom, 77},
		{"Last-Modified: " + dateAt(-100), status(200), Storable, ByStatus, 10},
		{"Last-Modified: " + dateAt(-1e6), status(200), Storable, ByStatus, 1800},
		{"Last-Modified: " + dateAt(5) + "|" + image, status(200), NoLifetime, ByStatus, 0},
		{image, status(200), Storable, ByStatus, 1800},
		{"public" + tagged, status(200), NoLifetime, ByStatus, 0},
		{"", status(308), Storable, ByStatus, 300},
		{"", status(410), Storable, ByStatus, 1},
		{image, status(203), Status, ByStatus, 0},
		{"", status(302), Status, ByStatus, 0},
		{"", status(500), Status, ByStatus, 0},
		{image, cookie, Cookie, ByStatus, 1800},
		{"max-age=60", apiKey, CredentialHeader, ByMaxAge, 60},
		{"s-maxage=60", apiKey, Storable, ByMaxAge, 60},
	} {
		f, reason := decide(c.lines, nil, standard, c.with)
		if left := f.Expires - epoch.UnixMilli(); reason != c.reason || f.By != c.by || left != c.seconds*1000 {
			t.Errorf("%q: %d ms by %s (%q), want %d s by %s (%q)", c.lines, left, f.By, reason, c.seconds, c.by, c.reason)
		}
	}
}

func TestIsStatic(t *testing.T) {
	for contentType, want := range map[string]bool{
		"image/svg+xml": true, "Text/CSS; charset=utf-8": true, "text/javascript": true, "application/wasm": true, "video/mp2t": true,
		"font/woff2": true, "application/gzip": true, "application/octet-stream": true,
		"": false, "text/html": false, "text/plain": false, "application/json": false, "application/pdf": false, "audio/x-mpegURL": false,
	} {
		if got := IsStatic(contentType); got != want {
			t.Errorf("%q: got %t", contentType, got)
		}
	}
}

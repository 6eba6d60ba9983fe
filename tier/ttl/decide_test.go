package ttl

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"tiercache/tier/header"
)

var epoch = time.Date(2031, 3, 4, 12, 0, 0, 0, time.UTC)

func dateAt(seconds int) string {
	return header.FormatDate(epoch.Add(time.Duration(seconds) * time.Second))
}

// fields reads lines that are joined by |. One without a name is Cache-Control.
func fields(lines string) (list header.List) {
	for line := range strings.SplitSeq(lines, "|") {
		if name, value, named := strings.Cut(line, ": "); named {
			list.Add(name, value)
		} else if line != "" {
			list.Add("Cache-Control", line)
		}
	}
	return list
}

// given is a circumstance of a decision.
type given func(*Options, *Response)

func rfc(o *Options, _ *Response)           { o.Policy = RFC9111 }
func cachePrivate(o *Options, _ *Response)  { o.CachePrivate = true }
func cookie(_ *Options, x *Response)        { x.Cookie = true }
func authorization(_ *Options, x *Response) { x.Authorization = true }
func custom(_ *Options, x *Response)        { x.Custom = &Custom{TTL: 77 * time.Second} }
func status(code int) given                 { return func(_ *Options, x *Response) { x.Status = code } }
func priority(entries ...Source) given      { return func(o *Options, _ *Response) { o.Priority = entries } }

func decide(lines string, previous *Freshness, circumstances ...given) (Freshness, Reason) {
	o, x := DefaultOptions(), Response{Status: 200, Header: fields(lines), Sent: epoch, Received: epoch}
	for _, apply := range circumstances {
		apply(&o, &x)
	}
	return o.Decide(&x, previous)
}

func TestDefaults(t *testing.T) {
	const s = time.Second
	want := Options{
		Policy: Managed, Priority: []Source{ByNoCache, ByCustom, ByMaxAge, ByStatus},
		Res2xx: Growing{1800 * s, 20, 86400 * s}, NoCache: NoCache{Growing{5 * s, 0, 5 * s}, 0},
		Res3xx: 300 * s, Res4xx: 30 * s, Res5xx: 30 * s, ConnectTimeout: 3 * s, ReceiveTimeout: 3 * s, OriginBusy: 3 * s,
		ExtensionBy4xx: false, ExtensionBy5xx: true, RefreshExpired: true, CachePrivate: false, Cookies: CookiesExplicit,
		CredentialHeaders: defaultCredentialHeaders, IgnoreCookies: defaultIgnoredCookies,
	}
	if got := DefaultOptions(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestLifetimes(t *testing.T) {
	check := func(lines string, by Source, seconds int64, circumstances ...given) {
		t.Helper()
		freshness, reason := decide(lines, nil, circumstances...)
		if left := freshness.Expires - epoch.UnixMilli(); reason != Storable || freshness.By != by || left != seconds*1000 {
			t.Errorf("%q: %d ms by %s (%s), want %d s by %s", lines, left, freshness.By, reason, seconds, by)
		}
	}
	check("no-cache", ByNoCache, 5)
	check("max-age=60, must-revalidate", ByNoCache, 5, custom)
	check("private, max-age=60", ByNoCache, 5, cachePrivate)

	check("max-age=60", ByCustom, 77, custom)
	check("Age: 50", ByCustom, 77, custom, status(203))
	check("", ByStatus, 30, custom, status(404))
	check("", ByStatus, 300, custom, status(301))

	expires := "|Date: " + dateAt(-500) + "|Expires: " + dateAt(-460)
	check("CDN-Cache-Control: max-age=10|max-age=30, s-maxage=20"+expires, ByMaxAge, 10)
	check("max-age=30, s-maxage=20"+expires, ByMaxAge, 20)
	check("max-age=30"+expires, ByMaxAge, 30)
	check(expires, ByMaxAge, 40)
	check("Expires: "+dateAt(90), ByMaxAge, 90)
	check("Expires: 0", ByMaxAge, 0)
	check("max-age=0", ByMaxAge, 0)
	check("max-age=60|Age: 45", ByMaxAge, 15)
	check("max-age=60|Age: 100", ByMaxAge, -40)
	check("max-age=60", ByMaxAge, 60, status(503))

	check("", ByStatus, 1800)
	check("Age: 100|Pragma: no-cache|Surrogate-Control: max-age=9", ByStatus, 1800)
	check("", ByStatus, 300, status(302))
	check("", ByStatus, 30, status(404))
	check("", ByStatus, 30, status(500))
	check("", ByStatus, 7, status(500), func(o *Options, _ *Response) { o.Res5xx = 7 * time.Second })

	check("no-cache", ByCustom, 77, custom, priority(ByCustom, ByNoCache))
	check("max-age=60", ByMaxAge, 60, custom, priority(ByMaxAge, ByCustom))
	check("no-cache, max-age=60", ByStatus, 1800, custom, priority(ByStatus, ByNoCache))
	check("max-age=60", ByStatus, 1800, priority(ByCustom))

	check("max-age=60, must-revalidate", ByMaxAge, 60, rfc, custom)
	check("max-age=60, no-cache", ByMaxAge, 0, rfc)
	check("max-age=60|Date: "+dateAt(-20), ByMaxAge, 40, rfc)
	check("max-age=60|Date: "+dateAt(20), ByMaxAge, 60, rfc)
	check("max-age=60|Age: 10", ByMaxAge, 47, rfc, func(_ *Options, x *Response) { x.Sent = epoch.Add(-3 * time.Second) })
	check("Last-Modified: "+dateAt(-1000), ByStatus, 100, rfc)
	check("Last-Modified: "+dateAt(-9e7), ByStatus, 86400, rfc)
	check("Last-Modified: "+dateAt(50), ByStatus, 0, rfc)
	check("max-age=60|Surrogate-Control: max-age=9", ByMaxAge, 9, rfc)
	check("max-age=60|Surrogate-Control: max-age=9;other", ByMaxAge, 60, rfc)
}

func TestHowDirectivesAreRead(t *testing.T) {
	for lines, seconds := range map[string]int64{
		"MAX-AGE=007": 7, `max-age="8"`: 8, "max-age=9, max-age=99": 9, "public|max-age=10": 10, `x="max-age=99", max-age=11`: 11,
		"max-age=-1": 0, "max-age=1.5": 0, "max-age": 0, "max-age=99999999999999999999999": 1 << 31, "public; max-age=12": 12,
		"max-age=60|Age: 10, 50": 50, "max-age=60|Age: -5": 60, "max-age=60|Age: x": 60,
		"no-store|CDN-Cache-Control: max-age=13":           13,
		"CDN-Cache-Control: max-age=99, max-age=14":        14,
		"max-age=15|CDN-Cache-Control: max-age=99, &":      15,
		`max-age=16|CDN-Cache-Control: max-age="99"`:       16,
		"CDN-Cache-Control: max-age=17;x=1, no-store=?0":   17,
		"max-age=18|CDN-Cache-Control: ":                   18,
		"CDN-Cache-Control: public|Expires: " + dateAt(99): 1800,
	} {
		if freshness, reason := decide(lines, nil); reason != Storable || freshness.Expires-epoch.UnixMilli() != seconds*1000 {
			t.Errorf("%q: %d ms (%s), want %d s", lines, freshness.Expires-epoch.UnixMilli(), reason, seconds)
		}
	}
}

func TestGrowth(t *testing.T) {
	series := func(lines string, count int, circumstances ...given) (ttls []float64) {
		var previous *Freshness
		for range count {
			freshness, _ := decide(lines, previous, circumstances...)
			previous, ttls = &freshness, append(ttls, freshness.TTL.Seconds())
		}
		return ttls
	}
	growingNoCache := func(o *Options, _ *Response) { o.NoCache.Ratio, o.NoCache.Max = 100, 15*time.Second }
	for name, c := range map[string]struct{ got, want []float64 }{
		"res2xx":            {series("", 4), []float64{1800, 2160, 2592, 3110.4}},
		"res2xx at its max": {series("", 40)[38:], []float64{86400, 86400}},
		"nocache":           {series("no-cache", 2), []float64{5, 5}},
		"nocache, growing":  {series("no-cache", 4, growingNoCache), []float64{5, 10, 15, 15}},
		"custom":            {series("", 2, custom), []float64{77, 77}},
		"max-age":           {series("max-age=60", 2), []float64{60, 60}},
		"res3xx":            {series("", 2, status(301)), []float64{300, 300}},
	} {
		if !reflect.DeepEqual(c.got, c.want) {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
	if freshness, _ := decide("", &Freshness{By: ByMaxAge, TTL: time.Hour}); freshness.TTL != 1800*time.Second {
		t.Errorf("a TTL from another entry grew to %v", freshness.TTL)
	}
}

func TestWhatIsNeverShared(t *testing.T) {
	check := func(lines string, want Reason, circumstances ...given) {
		t.Helper()
		for _, policy := range []given{func(*Options, *Response) {}, rfc} {
			if _, got := decide(lines+`|ETag: "1"`, nil, append(circumstances, policy)...); got != want {
				t.Errorf("%q: got %q, want %q", lines, got, want)
			}
		}
	}
	check("max-age=60, No-Store", NoStore, custom, cachePrivate)
	check("max-age=60|Surrogate-Control: no-store", NoStore)
	check("no-store|Surrogate-Control: max-age=60", NoStore)
	check("max-age=60|CDN-Cache-Control: no-store, max-age=soon", NoStore)
	for _, spelling := range []string{"private", `private="X-A"`, "private; max-age=1", "max-age=1 private", `x="y, private`, `x="|private`} {
		check("s-maxage=60|"+spelling, Private, custom)
	}
	check("max-age=60|Vary: Origin|Vary: *", VaryAll)
	check("max-age=60|Vary: Origin Cookie", VaryAll)
	check("max-age=60|Content-Type: Text/Event-Stream; charset=utf-8", EventStream)
	check("max-age=60", RequestNoStore, func(_ *Options, x *Response) { x.NoStore = true })
	check("max-age=60", Status, status(206))
	check("max-age=60", Status, status(304))
	check("max-age=60, must-understand", Status, status(599))

	check("max-age=60", Authorization, authorization, custom)
	check("public", Authorization, authorization, custom)
	check("max-age=0, must-revalidate", Authorization, authorization)
	check("public, max-age=60, no-cache", Authorization, authorization)
	check("public, max-age=60", Storable, authorization)
	check("s-maxage=60", Storable, authorization)

	for _, lines := range []string{"", "public", "max-age=0", "max-age=0, must-revalidate", "max-age=60, no-cache", "Expires: 0"} {
		check(lines, Cookie, cookie)
		check(lines+"|Set-Cookie: a=1", SetCookie)
		check(lines+"|Set-Cookie2: a=1", SetCookie)
	}
	check("private, max-age=60", Cookie, cookie, cachePrivate)
	check("max-age=60|Set-Cookie: a=1", Storable, cookie)
}

func TestWhereThePoliciesDiffer(t *testing.T) {
	check := func(lines string, want Reason, circumstances ...given) {
		t.Helper()
		if _, got := decide(lines, nil, circumstances...); got != want {
			t.Errorf("%q: got %q, want %q", lines, got, want)
		}
	}
	for _, code := range []int{400, 401, 403, 406, 407, 408, 411, 412, 413, 415, 416, 417, 421, 428, 429, 431} {
		for _, lines := range []string{"", "max-age=0", "max-age=0, must-revalidate", "no-cache, max-age=60", "Expires: -1"} {
			check(lines, RequestError, status(code), custom)
		}
		check("max-age=60", Storable, status(code))
	}
	for _, code := range []int{404, 405, 410, 414, 451, 500, 503} {
		check("", Storable, status(code))
	}
	check("Set-Cookie: a=1|Content-Type: image/png", Storable, cookie, custom)
	check("Content-Type: text/html", Cookie, cookie, custom)
	check("", Cookie, cookie, custom, status(404))
	check("max-age=60, must-revalidate", Cookie, cookie)
	check("max-age=0, must-revalidate", Cookie, cookie, custom, priority(ByCustom, ByNoCache))
	check("no-store, must-understand, max-age=60", NoStore)

	check("no-store, must-understand, max-age=60", Storable, rfc)
	check("max-age=60, must-revalidate", Storable, rfc, authorization)
	check("", NoLifetime, rfc, custom)
	check("Last-Modified: "+dateAt(-1000), Status, rfc, status(302))
	check("public|Last-Modified: "+dateAt(-1000), Storable, rfc, status(302))
}

func TestReasonsCrossTheWireByName(t *testing.T) {
	for r := NoStore; r <= Partial; r++ {
		if ReasonNamed(r.String()) != r || r.Shareable() != (r == TooLarge || r == Partial) {
			t.Errorf("reason %d, %q", r, r)
		}
	}
	if ReasonNamed("").Shareable() || ReasonNamed("from-a-later-release").Shareable() {
		t.Error("an unknown reason allows sharing")
	}
}

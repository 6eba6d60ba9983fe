package ttl

import (
	"cmp"
	"strings"
	"time"

	"tiercache/tier/header"
)

// Response is a request and its response, as far as storing depends on them.
type Response struct {
	Credentials      // of the request
	NoStore     bool // it said so

	Custom *Custom // the first ttl.custom line that matches, if any

	Status         int
	Header         header.List
	Sent, Received time.Time
}

// Freshness is the time that a stored response has. Instants are Unix milliseconds.
type Freshness struct {
	Born    int64 // when its age was zero
	Expires int64
	TTL     time.Duration // as set; the next one grows from it
	By      Source

	WhileRevalidate, IfError time.Duration // RFC 5861
	MustRevalidate           bool          // the origin forbids serving it stale
	Retimed                  bool          // expireafter set Expires: past it, the entry counts as invalidated
}

// Decide says whether a response may be stored, and gives its freshness. After a 304,
// previous is the freshness that the entry had and x holds its updated fields.
func (o *Options) Decide(x *Response, previous *Freshness) (Freshness, Reason) {
	d := o.responseDirectives(x.Header)
	age := o.initialAge(x)
	lifetime := explicitLifetime(x, &d)
	freshness := Freshness{
		Born:            x.Received.Add(-age).UnixMilli(),
		WhileRevalidate: d.whileRevalidate.value,
		IfError:         d.ifError.value,
		MustRevalidate:  o.forbidsStale(&d),
	}
	var unfit Reason
	switch o.Policy {
	case RFC9111:
		unfit = rfcLifetime(x, &d, lifetime, &freshness)
	case Standard:
		unfit = o.standardLifetime(x, &d, lifetime, &freshness)
	default:
		freshness.By, freshness.TTL = o.managedTTL(x, &d, lifetime, previous)
		freshness.Expires = x.Received.Add(freshness.TTL).UnixMilli()
		if freshness.By == ByMaxAge {
			freshness.Expires -= age.Milliseconds()
		}
		// Frameworks put "max-age=0, must-revalidate" on every response; it gives no lifetime.
		if (lifetime.value == 0 || d.noCache || d.private) && describesRequest(x.Status) {
			unfit = RequestError
		}
	}
	if (lifetime.value == 0 || d.noCache) && x.Status/100 == 2 && !heuristicallyCacheable(x.Status) {
		unfit = Status // such as 202, which reports on one request
	}
	return freshness, cmp.Or(o.forbids(x, &d, lifetime), unfit, o.personal(x, &d, lifetime, freshness.By))
}

// forbidsStale: s-maxage implies proxy-revalidate, but not to those who send it with a window for serving stale.
func (o *Options) forbidsStale(d *directives) bool {
	implied := d.sharedMaxAge.given && (o.Policy == RFC9111 || o.Policy == Standard && !d.whileRevalidate.given && !d.ifError.given)
	return d.noCache || d.mustRevalidate || d.proxyRevalidate || implied
}

// forbids holds the rules that no lifetime and no policy overrides.
func (o *Options) forbids(x *Response, d *directives, lifetime seconds) Reason {
	switch {
	case x.Status < 200 || x.Status > 599 || x.Status == 206 || x.Status == 304:
		return Status
	case d.mustUnderstand && !understood(x.Status):
		return Status
	case d.noStore && (!d.mustUnderstand || o.Policy == Managed):
		return NoStore
	case d.private && !o.CachePrivate:
		return Private
	case variesByAnything(x.Header):
		return VaryAll
	case x.Authorization && !d.allowsAuthorized():
		return Authorization
	case x.NoStore:
		return RequestNoStore
	case isEndless(x.Header), (lifetime.value == 0 || d.noCache) && IsStream(x.Header):
		return EventStream
	}
	return Storable
}

// variesByAnything also holds for a Vary that cannot be read, since no request can be known to match it.
func variesByAnything(fields header.List) bool {
	for name := range header.Members(fields.Joined("Vary")) {
		if name == "*" || !header.ValidName(name) {
			return true
		}
	}
	return false
}

// personal keeps a response that involves a cookie or credentials to its own
// client, unless someone gave it a lifetime on purpose.
func (o *Options) personal(x *Response, d *directives, lifetime seconds, by Source) Reason {
	reason := x.Reason()
	if !x.InField() && (x.Header.Has("Set-Cookie") || x.Header.Has("Set-Cookie2")) {
		reason = SetCookie
	}
	// RFC 9111 section 3.5 asks more than a lifetime of Authorization, and an API key is no less a credential.
	stated := lifetime.value > 0 && (!x.InField() || d.allowsAuthorized())
	if o.Policy == Standard && looksPersonal(x, d) {
		return reason
	}
	custom := by == ByCustom && x.Custom.TTL > 0 && !x.Authorization && !d.mustRevalidate && o.customSuffices(x)
	if (stated || custom) && !d.noCache && !d.private && by != ByNoCache {
		return Storable
	}
	return reason
}

// customSuffices: a ttl.custom line speaks of URLs, and cannot know what a page shows to whom.
// The standard policy also leaves out the page that begins a session, and a download for members.
func (o *Options) customSuffices(x *Response) bool {
	static := IsStatic(x.Header.Get("Content-Type"))
	if o.Policy == Standard {
		return static && !x.Header.Has("Content-Disposition")
	}
	return static || !x.Any()
}

func (d *directives) allowsAuthorized() bool {
	return d.public || d.mustRevalidate || d.sharedMaxAge.given
}

func (o *Options) managedTTL(x *Response, d *directives, lifetime seconds, previous *Freshness) (Source, time.Duration) {
	for _, entry := range o.Priority {
		switch {
		case entry == ByNoCache && (d.noCache || d.mustRevalidate || d.private):
			return entry, o.NoCache.next(entry, previous)
		case entry == ByCustom && x.hasCustom():
			return entry, x.Custom.TTL
		case entry == ByMaxAge && lifetime.given:
			return entry, lifetime.value
		case entry == ByStatus:
			return entry, o.statusTTL(x.Status, previous)
		}
	}
	return ByStatus, o.statusTTL(x.Status, previous)
}

func (o *Options) statusTTL(status int, previous *Freshness) time.Duration {
	switch status / 100 {
	case 2:
		return o.Res2xx.next(ByStatus, previous)
	case 3:
		return o.Res3xx
	case 4:
		return o.Res4xx
	}
	return o.Res5xx
}

// next grows a TTL that the same entry set before. It never falls below the
// first TTL, so a raised setting applies at the next expiry.
func (g Growing) next(by Source, previous *Freshness) time.Duration {
	if previous == nil || previous.By != by {
		return g.TTL
	}
	grown := min(float64(previous.TTL)*float64(100+g.Ratio)/100, float64(g.Max))
	return max(time.Duration(grown).Round(time.Millisecond), min(g.TTL, g.Max))
}

// rfcLifetime sets the TTL and the expiry. It applies the last condition of RFC 9111 section 3, and passes
// over responses that could never be used again.
func rfcLifetime(x *Response, d *directives, lifetime seconds, freshness *Freshness) Reason {
	freshness.By, freshness.TTL = ByMaxAge, lifetime.value
	if !lifetime.given {
		freshness.By, freshness.TTL = ByStatus, min(heuristicLifetime(x), 24*time.Hour)
	}
	if d.noCache {
		freshness.TTL = 0
	}
	freshness.Expires = freshness.Born + freshness.TTL.Milliseconds()
	if !lifetime.given && !d.public && !heuristicallyCacheable(x.Status) {
		return Status
	}
	if !lifetime.given && freshness.WhileRevalidate == 0 && freshness.IfError == 0 && !x.Header.Has("ETag") && !x.Header.Has("Last-Modified") {
		return NoLifetime
	}
	return Storable
}

// explicitLifetime follows RFC 9111 section 4.2.1.
func explicitLifetime(x *Response, d *directives) seconds {
	switch {
	case d.sharedMaxAge.given:
		return d.sharedMaxAge
	case d.maxAge.given:
		return d.maxAge
	}
	text, given := x.Header.Lookup("Expires")
	if !given || d.targeted {
		return seconds{}
	}
	expires, valid := header.ParseDate(text)
	if !valid {
		return seconds{given: true}
	}
	return seconds{min(max(expires.Sub(x.date()), 0), longest), true}
}

// heuristicLifetime is a tenth of the time since the last change.
func heuristicLifetime(x *Response) time.Duration {
	modified, valid := header.ParseDate(x.Header.Get("Last-Modified"))
	if !valid {
		return 0
	}
	return max(x.date().Sub(modified)/10, 0)
}

// initialAge follows RFC 9111 section 4.2.3. The managed policy trusts Age
// alone, so that an origin with a slow clock is still cached.
func (o *Options) initialAge(x *Response) time.Duration {
	age := Age(x.Header)
	if o.Policy == Managed {
		return age
	}
	apparent := min(x.Received.Sub(x.date()), longest).Truncate(time.Second)
	return max(apparent, age+x.Received.Sub(x.Sent))
}

// Age reads the Age field: its first member, and 0 when that is invalid (RFC 9111 section 5.1).
func Age(fields header.List) time.Duration {
	first, _, _ := strings.Cut(fields.Get("Age"), ",")
	age, _ := parseSeconds(strings.TrimSpace(first))
	return age
}

// hasCustom: no line covers an error that is the request's own, which would lock everyone out.
func (x *Response) hasCustom() bool {
	return x.Custom != nil && (x.Status/100 == 2 || x.Custom.Statuses != nil && !describesRequest(x.Status))
}

func (x *Response) date() time.Time {
	if date, valid := header.ParseDate(x.Header.Get("Date")); valid {
		return date
	}
	return x.Received
}

func heuristicallyCacheable(status int) bool {
	switch status {
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return false
}

func understood(status int) bool {
	return status <= 205 || status >= 300 && status <= 304 || status == 307 || status == 308 ||
		status >= 400 && status <= 417 || status == 421 || status == 422 || status == 426 || status >= 500 && status <= 505
}

// describesRequest lists errors that another client's request would not have got.
func describesRequest(status int) bool {
	switch status {
	case 400, 401, 403, 406, 407, 408, 411, 412, 413, 415, 416, 417, 421, 428, 429, 431:
		return true
	}
	return false
}

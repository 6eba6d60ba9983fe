package ttl

import (
	"time"

	"tiercache/tier/header"
)

// Wishes are a request's cache directives, as far as the policy heeds them.
type Wishes struct {
	NoCache, NoStore, OnlyIfCached      bool
	maxAge, minFresh, maxStale, ifError seconds
}

// Wishes reads a request's directives. The managed policy heeds no-store alone.
func (o *Options) Wishes(request header.List) Wishes {
	value := request.Joined("Cache-Control")
	if value == "" {
		return Wishes{NoCache: o.Policy == RFC9111 && request.HasToken("Pragma", "no-cache")}
	}
	d := parseDirectives(value)
	if o.Policy == Managed {
		return Wishes{NoStore: d.noStore}
	}
	return Wishes{d.noCache, d.noStore, d.onlyIfCached, d.maxAge, d.minFresh, d.maxStale, d.ifError}
}

// Use is what a stored copy that nobody invalidated is good for.
type Use uint8

// The uses.
const (
	Serve           Use = iota
	ServeAndRefresh     // stale, but to be served while it is checked
	Revalidate          // stale, or the request asks for a check
)

// Use judges a copy at now, in Unix milliseconds.
func (o *Options) Use(life *Life, wishes *Wishes, now int64) Use {
	left := time.Duration(life.Expires-now) * time.Millisecond
	age := time.Duration(now-life.Born) * time.Millisecond
	unwanted := wishes.NoCache ||
		wishes.maxAge.given && age >= wishes.maxAge.value ||
		wishes.minFresh.given && left < wishes.minFresh.value
	switch {
	case unwanted:
		return Revalidate
	case left > 0:
		return Serve
	case !life.MustRevalidate && -left < life.WhileRevalidate:
		return ServeAndRefresh
	case !life.MustRevalidate && -left < wishes.maxStale.value:
		return Serve
	case o.Policy == Managed && !o.RefreshExpired && life.TTL > 0 && !wishes.NoStore:
		// This staleness has no bound but the refresh, which a request that stores nothing does not start.
		return ServeAndRefresh
	}
	return Revalidate
}

// SurvivesOutage reports whether a copy may be served when upstream gives no answer.
func (o *Options) SurvivesOutage(life *Life, wishes *Wishes, now int64) bool {
	switch {
	case o.Policy == Managed:
		return true
	case wishes.NoCache || life.MustRevalidate:
		return false
	}
	// RFC 9111 section 4.2.4 allows it to a disconnected cache; stale-if-error sets a limit.
	return life.IfError == 0 || withinIfError(life, wishes, now)
}

// SurvivesError reports whether a stored 2xx is kept when its revalidation is
// answered with status, and for how long it is then served without asking.
func (o *Options) SurvivesError(life *Life, wishes *Wishes, status int, now int64) (time.Duration, bool) {
	switch {
	case o.Policy == Managed && status/100 == 4 && o.ExtensionBy4xx:
		return o.Res4xx, true
	case o.Policy == Managed && status/100 == 5 && o.ExtensionBy5xx:
		return o.Res5xx, true
	}
	failed := status == 500 || status >= 502 && status <= 504
	return 0, failed && !life.MustRevalidate && !wishes.NoCache && withinIfError(life, wishes, now)
}

func withinIfError(life *Life, wishes *Wishes, now int64) bool {
	window := max(life.IfError, wishes.ifError.value)
	return window > 0 && now-life.Expires < window.Milliseconds()
}

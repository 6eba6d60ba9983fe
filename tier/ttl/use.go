package ttl

import (
	"time"

	"tiercache/tier/header"
)

// RequestDirectives are a request's cache directives, as far as the policy heeds them.
type RequestDirectives struct {
	NoCache, NoStore, OnlyIfCached      bool
	Reload                              bool // no-cache or max-age=0 under the standard policy, which heeds it only against its own guesses
	maxAge, minFresh, maxStale, ifError seconds
}

// RequestDirectives reads a request's directives. The managed policy heeds no-store alone.
func (o *Options) RequestDirectives(request header.List) RequestDirectives {
	value := request.Joined("Cache-Control")
	if value == "" {
		noCache := o.Policy != Managed && request.HasToken("Pragma", "no-cache")
		return RequestDirectives{NoCache: noCache && o.Policy == RFC9111, Reload: noCache && o.Policy == Standard}
	}
	d := parseDirectives(value)
	switch o.Policy {
	case Managed:
		return RequestDirectives{NoStore: d.noStore}
	case Standard:
		return RequestDirectives{NoStore: d.noStore, Reload: d.noCache || d.maxAge.given && d.maxAge.value == 0}
	}
	return RequestDirectives{d.noCache, d.noStore, d.onlyIfCached, false, d.maxAge, d.minFresh, d.maxStale, d.ifError}
}

// Use is what a stored entry that nobody invalidated is good for.
type Use uint8

// The uses.
const (
	Serve           Use = iota
	ServeAndRefresh     // stale, but to be served while it is checked
	Revalidate          // stale, or the request asks for a check
)

// Use says what an entry is good for at now, in Unix milliseconds.
func (o *Options) Use(freshness *Freshness, request *RequestDirectives, now int64) Use {
	left := time.Duration(freshness.Expires-now) * time.Millisecond
	age := time.Duration(now-freshness.Born) * time.Millisecond
	unwanted := request.NoCache || request.Reload && freshness.Guessed() ||
		request.maxAge.given && age >= request.maxAge.value ||
		request.minFresh.given && left < request.minFresh.value
	switch {
	case unwanted:
		return Revalidate
	case left > 0:
		return Serve
	case !freshness.MustRevalidate && -left < freshness.WhileRevalidate:
		return ServeAndRefresh
	case !freshness.MustRevalidate && -left < request.maxStale.value:
		return Serve
	case o.extends(freshness) && !o.RefreshExpired && freshness.TTL > 0 && !request.NoStore:
		// This staleness has no bound but the refresh, which a request that stores nothing does not start.
		return ServeAndRefresh
	}
	return Revalidate
}

// extends reports whether the operator's settings may have an entry served past its time.
func (o *Options) extends(freshness *Freshness) bool {
	return o.Policy == Managed || o.Policy == Standard && !freshness.MustRevalidate
}

// SurvivesOutage reports whether an entry may be served when upstream gives no response.
func (o *Options) SurvivesOutage(freshness *Freshness, request *RequestDirectives, now int64) bool {
	switch {
	case o.Policy == Managed:
		return true
	case request.NoCache || freshness.MustRevalidate:
		return false
	}
	// RFC 9111 section 4.2.4 allows it to a disconnected cache; stale-if-error sets a limit.
	return freshness.IfError == 0 || withinIfError(freshness, request, now)
}

// SurvivesError reports whether a stored 2xx is kept when its revalidation is
// answered with status, and for how long it is then served without asking.
func (o *Options) SurvivesError(freshness *Freshness, request *RequestDirectives, status int, now int64) (time.Duration, bool) {
	switch {
	case o.extends(freshness) && status/100 == 4 && o.ExtensionBy4xx:
		return o.Res4xx, true
	case o.extends(freshness) && status/100 == 5 && o.ExtensionBy5xx:
		return o.Res5xx, true
	}
	failed := status == 500 || status >= 502 && status <= 504
	return 0, failed && !freshness.MustRevalidate && !request.NoCache && withinIfError(freshness, request, now)
}

func withinIfError(freshness *Freshness, request *RequestDirectives, now int64) bool {
	window := max(freshness.IfError, request.ifError.value)
	return window > 0 && now-freshness.Expires < window.Milliseconds()
}

package fill

import (
	"errors"
	"net/http"

	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
	"tiercache/tier/vhost"
)

// onFailure falls back on the old entry where that is allowed, and otherwise gives the error page.
func (f *fetcher) onFailure(err error) message.Response {
	q, e, policy, now := f.q, &f.found.Entry, &f.q.Vhost.TTL, f.now()
	if errors.Is(err, message.ErrGone) {
		return *q.Node.Gone(now, vhost.Miss)
	}
	cause, pause := fetch.CauseOf(err, policy)
	if cause == upstream.BadRequest {
		r := q.FailurePage(now, cause, 0)
		r.Cause = 0 // the request is at fault, so a child must not take it for its origin's failure
		return *r
	}
	f.fill.shared = true
	f.fill.onlyFor = f.blame(cause, now)
	switch {
	case !f.found.Exists || f.found.Doubtful || e.Invalidated() && cause == upstream.Malformed: // an origin that talks is not unreachable
		failure := cache.CachedFailure{Cause: cause, Until: now + fetch.FailureTTL(err, pause).Milliseconds(), OnlyFor: f.fill.onlyFor}
		if policy.Policy == ttl.Managed {
			f.cache.Markers.SetFailure(q.Borrow(), &f.found, failure)
		}
		return *q.FailurePage(now, cause, failure.Until)
	case !policy.SurvivesOutage(&e.Freshness, &q.Directives, now):
		r := q.FailurePage(now, cause, now)
		r.Status = http.StatusGatewayTimeout // RFC 9111 section 5.2.2.2
		return *r
	case e.Invalidated():
		pause = policy.ConnectTimeout
	case policy.Policy == ttl.RFC9111:
		pause = 0
	}
	if f.fill.onlyFor != 0 {
		failure := cache.CachedFailure{Cause: cause, Until: now + pause.Milliseconds(), OnlyFor: f.fill.onlyFor, StandsIn: true}
		f.cache.Markers.SetFailure(q.Borrow(), &f.found, failure)
		return f.StandIn(q.Borrow(), &f.found, object.StaleByOutage, now)
	}
	stale := f.cache.Extend(&f.found, object.StaleByOutage, now, pause)
	return f.Stored(q.Borrow(), &stale, object.StaleByOutage, now)
}

// StandIn is the response from an old entry after a failure that may be the request's own. The entry is not extended.
func (f *Filler) StandIn(q *message.Query, found *cache.Found, why object.StaleReason, now int64) message.Response {
	stale := f.cache.Extend(found, why, now, 0)
	r := f.Stored(q, &stale, why, now)
	r.OwnFailure = true
	return r
}

// blame returns the cache.Likeness of the requests that a failure stands for, or 0 for all. Whatever happens once the
// origin has a request may come of what that said. But an origin that is silent to two unlike requests needs a rest.
func (f *fetcher) blame(cause upstream.Cause, now int64) uint64 {
	q, markers := f.q.Borrow(), &f.cache.Markers
	if cause != upstream.Closed && cause != upstream.Malformed && cause != upstream.ReceiveTimeout {
		markers.ClearSuspect(q, &f.found)
		return 0
	}
	this := cache.Suspect{Likeness: cache.Likeness(q), TimedOut: cause == upstream.ReceiveTimeout}
	last := markers.Suspect(q, &f.found)
	markers.SetSuspect(q, &f.found, this, now)
	if this.TimedOut && last.TimedOut && last.Likeness != this.Likeness && f.plan.Form != fetch.AsIs && f.mayFailForAll() {
		return 0
	}
	return this.Likeness
}

// mayFailForAll reports whether this request's timeout can count for others. Two odd requests are not enough to undo a purge.
func (a *attempt) mayFailForAll() bool {
	return !a.q.Credentials().Any() && (!a.found.Exists || !a.found.Entry.Invalidated())
}

// waitsInVain reports whether an unlike request has just failed, and the failure of the next would not be this one's
// either. Such requests would otherwise wait out one another's timeouts in turn.
func (a *attempt) waitsInVain() bool {
	last := a.cache.Markers.Suspect(a.q.Borrow(), &a.found)
	return last.Likeness != 0 && last.Likeness != cache.Likeness(a.q.Borrow()) && (!last.TimedOut || !a.mayFailForAll())
}

// noteResponse ends a suspicion, unless the response is an old entry that stands in for this request alone.
func (f *fetcher) noteResponse(r *message.Response) {
	q := f.q.Borrow()
	if !r.OwnFailure {
		f.cache.Markers.ClearSuspect(q, &f.found)
		return
	}
	f.fill.onlyFor = cache.Likeness(q)
	f.cache.Markers.SetSuspect(q, &f.found, cache.Suspect{Likeness: f.fill.onlyFor}, r.At)
}

package tier

import (
	"errors"
	"net/http"

	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// action is what becomes of a request after its look-up.
type action uint8

const (
	goUpstream action = iota
	serve
	serveAndExtend  // stale, and so for ttl.origin_busy more
	serveAndRefresh // stale, while it is revalidated behind the client
	refuseUncached  // the request allows no fetch
	refuseInEmergency
	repeatFailure
	standIn // stale, since a request like this one has just failed
)

const emergencyDetail = "emergency"

type decision struct {
	action action
	stale  object.StaleReason
}

// load is the state of the node and the origin, as far as it bears on one request.
type load struct {
	emergency     bool
	inRAM         bool // the entry is; known only in an emergency
	originBusy    bool // known only when the entry has expired
	refreshInVain bool // likewise: what this request fetched would not be stored
}

func (t *Tier) load(q *message.Query, found *cache.Found) load {
	l := load{emergency: t.cache.Emergency()}
	if found.Exists {
		l.inRAM = l.emergency && t.cache.InRAM(found.Entry.Object)
		expired := found.At >= found.Entry.Freshness.Expires
		l.originBusy = expired && !q.AsksParents() && q.Vhost.Upstream.Busy()
		l.refreshInVain = expired && t.refreshesInVain(q, found)
	}
	return l
}

// refreshesInVain finds the requests with credentials that would be served a stale entry for all of its window, since they cannot renew it.
// Once a marker that said so could have lapsed, that is assumed of all but static files.
func (t *Tier) refreshesInVain(q *message.Query, found *cache.Found) bool {
	if q.Vhost.TTL.Policy != ttl.Standard || !q.Credentials().Any() {
		return false
	}
	e := &found.Entry
	longExpired := found.At-e.Freshness.Expires >= cache.SharingTTL.Milliseconds() && !ttl.IsStatic(e.Field("Content-Type"))
	return longExpired || e.Field(ttl.PrerenderedField) != "" || t.cache.Markers.Sharing(q, found) == cache.HitForMiss
}

// decide does no I/O and changes nothing.
func decide(q *message.Query, found *cache.Found, l load) decision {
	if found.Exists {
		if d := useOf(q, &found.Entry, l, found.At); d.action != goUpstream {
			return d
		}
	}
	switch {
	case q.Mode == peerproto.StoredOnly || q.Directives.OnlyIfCached:
		return decision{action: refuseUncached}
	case l.emergency:
		return decision{action: refuseInEmergency}
	case found.Failure == nil:
	case !found.Failure.StandsIn:
		return decision{action: repeatFailure}
	case q.Vhost.TTL.SurvivesOutage(&found.Entry.Freshness, &q.Directives, found.At):
		return decision{standIn, object.StaleByOutage}
	}
	return decision{action: goUpstream}
}

// useOf says how an entry may be served, if at all.
func useOf(q *message.Query, e *object.Entry, l load, now int64) decision {
	policy, fresh, storedOnly := &q.Vhost.TTL, now < e.Freshness.Expires, q.Mode == peerproto.StoredOnly
	if l.emergency {
		usable := fresh || policy.SurvivesOutage(&e.Freshness, &q.Directives, now)
		return serveIf(usable && !e.Invalidated() && e.Inline() && l.inRAM, object.NotStale)
	}
	if e.Invalidated() {
		// Only a fallback that an outage has just justified; never SWR, busy or refresh_expired.
		return serveIf(e.Marks&purge.ServedStale != 0 && now < e.StaleUntil && !storedOnly && q.AcceptsStale(&e.Meta, now), e.Stale)
	}
	switch use := policy.Use(&e.Freshness, &q.Directives, now); {
	case storedOnly && !fresh:
	case use == ttl.Serve:
		return decision{action: serve}
	case now < e.StaleUntil:
		return decision{serve, e.Stale}
	case l.originBusy && policy.Policy == ttl.Managed:
		return decision{serveAndExtend, object.StaleByBusyOrigin}
	case use == ttl.ServeAndRefresh && q.Mode != peerproto.Refresh && !l.refreshInVain:
		return decision{action: serveAndRefresh}
	}
	return decision{action: goUpstream}
}

func serveIf(usable bool, why object.StaleReason) decision {
	if usable {
		return decision{serve, why}
	}
	return decision{action: goUpstream}
}

// refusal is the page for a request that has no usable entry and must not go upstream.
func refusal(q *message.Query, found *cache.Found, why action) *message.Response {
	switch why {
	case refuseUncached:
		return q.Node.NotStored(found.At)
	case refuseInEmergency:
		return q.Node.Page(found.At, vhost.Error, http.StatusServiceUnavailable, emergencyDetail, "The cache is short of memory.")
	}
	r := q.FailurePage(found.At, found.Failure.Cause, found.Failure.Until)
	r.Result = vhost.NegativeHit
	return r
}

func failurePage(q *message.Query, err error, now int64) *message.Response {
	if errors.Is(err, message.ErrGone) {
		return q.Node.Gone(now, vhost.Miss)
	}
	cause, _ := fetch.CauseOf(err, &q.Vhost.TTL)
	return q.FailurePage(now, cause, now)
}

package fill

import (
	"net/http"

	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/purge"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// goesAsIs reports whether a request is sent as it came, since its response will probably be for it alone.
func goesAsIs(q *message.Query, found *cache.Found, sharing cache.Sharing) bool {
	credentials := q.Credentials()
	switch {
	case q.Method == http.MethodPost:
		return false
	case found.Exists:
		return sharing == cache.HitForMiss && credentials.Any() && q.AsksForLess()
	case sharing == cache.HitForMiss, found.Withheld && found.Fresh(), q.Mode == peerproto.AsIs, q.Directives.NoStore:
		return true
	}
	return sharing != cache.Shareable && (credentials.InField() || credentials.Cookie && q.AsksForLess())
}

// goesAlone reports whether a request neither waits for another's fetch nor has others wait for its own.
func goesAlone(q *message.Query, found *cache.Found, sharing cache.Sharing) bool {
	// Where the origin is obeyed, a response without a lifetime serves one request, so nobody gains by waiting for it.
	freshness := &found.Entry.Freshness
	singleUse := found.Exists && q.Vhost.TTL.Policy != ttl.Managed && freshness.TTL == 0 && freshness.WhileRevalidate == 0
	knownShareable := found.Exists || sharing == cache.Shareable
	return singleUse || q.SkipsStore() || q.Directives.NoCache || q.Directives.NoStore || sharing == cache.HitForMiss ||
		ttl.AsksForStream(q.Header) ||
		q.Credentials().InField() && !knownShareable || goesAsIs(q, found, sharing)
}

func firstPlan(q *message.Query, found *cache.Found, sharing cache.Sharing) fetch.Plan {
	p := fetch.Plan{WarmUp: !found.Exists}
	p.Impatient = found.Exists && !found.Doubtful && q.Vhost.TTL.SurvivesOutage(&found.Entry.Freshness, &q.Directives, found.At)
	switch {
	case q.Method == http.MethodPost:
		return p
	case goesAsIs(q, found, sharing):
		p.Form = fetch.AsIs
		return p
	case found.Exists && !distrustsValidators(q):
		p.Validators = validatorsOf(&found.Entry, q.AsksParents())
	}
	switch origin := &q.Vhost.Origin; {
	case origin.PartSize > 0:
		p.Part = partAround(firstWanted(q, found), origin.PartSize)
	case origin.FullRangeInit && !q.AsksParents():
		p.Part = object.Span{End: object.Endless}
	}
	return p
}

// distrustsValidators holds on a child if the header rules keep conditions from the origin. Its
// parent may then have a new body under the old validators, and would confirm the child's.
func distrustsValidators(q *message.Query) bool {
	if !q.AsksParents() || !q.Vhost.Headers.Has(rules.OriginRequest) {
		return false
	}
	sent := q.ForOrigin(header.List{{Name: "If-None-Match"}, {Name: "If-Modified-Since"}})
	return !sent.Has("If-None-Match") && !sent.Has("If-Modified-Since")
}

// validatorsOf gives none for an entry that must be fetched anew, or that upstream could not recognize.
func validatorsOf(e *object.Entry, forParent bool) fetch.Validators {
	switch {
	case e.Marks&purge.Purged != 0 || e.Status/100 != 2:
		return fetch.Validators{}
	case e.Modified != 0:
		return fetch.Validators{ETag: e.ETag, LastModified: e.Field("Last-Modified")}
	case object.IsOurETag(e.ETag) && !forParent:
		return fetch.Validators{}
	}
	return fetch.Validators{ETag: e.ETag}
}

// needsOwnRequest reports whether r, which was fetched for the store and may not be shared,
// could differ from what upstream says to the client's own method, conditions and Range.
func needsOwnRequest(q *message.Query, r *message.Response) bool {
	peersOwn := q.FromPeer && q.Mode != peerproto.AsIs // the conditions are about a child's entry
	if !r.Relayed || r.Verbatim || r.Reason.Shareable() || r.Reason == ttl.RequestNoStore || q.Method == http.MethodPost || peersOwn || !q.AsksForLess() {
		return false
	}
	switch r.Status {
	case http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, http.StatusMethodNotAllowed:
		return true // a signature may have covered what was left out
	}
	status, ranges := r.Conditions(q.Request)
	return r.Status < 500 && (q.Method == http.MethodHead || status != r.Status || ranges != "")
}

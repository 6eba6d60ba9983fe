package fill

import (
	"errors"
	"net/http"
	"slices"

	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
	"tiercache/tier/vhost"
)

// fetcher is an attempt that asks upstream itself. It marks its fill as shared if others may have the response.
type fetcher struct {
	*attempt
	fill *fill
	plan fetch.Plan // of the next or last request
}

func (a *attempt) fetcher(f *fill) *fetcher {
	return &fetcher{attempt: a, fill: f, plan: firstPlan(a.q.Borrow(), &a.found, a.sharing())}
}

func (f *fetcher) run() message.Response {
	why := whyForward(&f.found)
	got, err := f.fetchUsable()
	if err != nil {
		r := f.onFailure(err)
		r.Forward = fetch.FailedForward(why, err)
		return r
	}
	r := f.onResponse(got)
	if f.found.Exists && r.Stale != object.NotStale && r.Reason == ttl.Storable {
		// Also when it is a parent that fell back on the old entry, and sent it as a 200 or 304.
		r.Result, r.Detail = message.StaleResult(r.Stale), r.Stale.String()
	}
	if f.found.Doubtful && r.Explanation() == "" {
		r.Detail = "doubtful"
	}
	r.Forward = got.Forward(why)
	r.OwnFailure = r.OwnFailure || got.Verdict.OwnFailure
	f.noteResponse(&r)
	return r
}

func whyForward(found *cache.Found) message.ForwardReason {
	switch {
	case found.Fresh():
		return message.ForwardRequest
	case found.Exists, found.Withheld:
		return message.ForwardStale
	case found.Variant.Vary != "":
		return message.ForwardVaryMiss
	}
	return message.ForwardURIMiss
}

// fetchUsable asks in the cheapest form first, and more plainly each time that
// the response is of no use. Every retry gives up something, so it ends.
func (f *fetcher) fetchUsable() (*fetch.Fetched, error) {
	p := &f.plan
	p.Interim = f.q.Caller.Interim
	for {
		got, err := f.fetch()
		if err != nil {
			return nil, err
		}
		switch {
		case got.Status == http.StatusNotModified && p.Form != fetch.AsIs && !p.Conditional():
			got.Body.Close()
			return nil, &upstream.Failure{Cause: upstream.Malformed, Err: errors.New("304 to a request without conditions")}
		case got.Status == http.StatusNotModified && p.Conditional() && !f.found.Entry.ConfirmedBy(got.Header):
			p.Validators = fetch.Validators{}
		case got.Status == http.StatusRequestedRangeNotSatisfiable && p.Part.Start > 0:
			p.Part = partAround(0, f.q.Vhost.Origin.PartSize)
		case !p.Part.Empty() && !givesUsablePart(got, p.Part):
			p.Part = object.Span{}
		default:
			return got, nil
		}
		got.Body.Close()
	}
}

func (f *fetcher) onResponse(got *fetch.Fetched) message.Response {
	if got.Status == http.StatusNotModified && f.plan.Conditional() {
		return f.onNotModified(got)
	}
	if e := &f.found.Entry; !f.found.Exists || e.Invalidated() || e.Status/100 != 2 {
		return f.onNewResponse(got)
	}
	// A good entry may outlive an error in response to its revalidation.
	now := got.Received.UnixMilli()
	pause, survives := f.q.Vhost.TTL.SurvivesError(&f.found.Entry.Freshness, &f.q.Directives, got.Status, now)
	if !survives {
		return f.onNewResponse(got)
	}
	got.Body.Close()
	if got.FromPeer {
		pause = max(pause-ttl.Age(got.Header), 0) // the error may have been in the parent's store for that long
	}
	f.fill.shared = true
	if f.q.Credentials().Any() {
		return f.StandIn(f.q.Borrow(), &f.found, object.StaleByError, now) // the error may be this user's alone
	}
	stale := f.cache.Extend(&f.found, object.StaleByError, now, pause)
	return f.Stored(f.q.Borrow(), &stale, object.StaleByError, now)
}

// onNotModified renews the entry with the fields of a 304 (RFC 9111 section 4.3.4).
func (f *fetcher) onNotModified(got *fetch.Fetched) message.Response {
	got.Body.Close()
	old := &f.found.Entry
	fields := old.Updated(got.Header)
	c := cacheability(f.q, got, old.Status, fields, &old.Freshness)
	r := f.describe(got, old.Status, fields, &c)
	r.ChunkSize, r.PartSize, r.Digest, r.Unsized = old.ChunkSize, old.PartSize, old.Digest, old.Unsized
	renewed := *old.Object
	renewed.Tags = object.Tags(fields, f.q.Vhost.TagFields.Names)
	if tags := old.Object.Tags; len(tags) > 0 && message.IsKeyTag(tags[0]) {
		renewed.Tags = slices.Insert(renewed.Tags, 0, tags[0])
	}
	r.Object, r.Size, r.Result, r.Aged = &renewed, renewed.Size, vhost.RefreshHit, true
	if c.Reason == ttl.Storable {
		f.cache.Markers.Clear(f.q.Borrow(), &f.found)
		r.Stored, f.fill.shared = f.cache.Update(&f.found, &r.Entry, r.At), true
	} else {
		f.dropSuperseded(&r)
		if !f.q.FromPeer && c.Reason == f.q.Credentials().Reason() {
			r.Confirmed, r.Variant = true, old.Variant
		}
	}
	return f.withBody(r, nil, nil)
}

// dropSuperseded follows a response that is not stored: the key stops queueing, and
// the old entry goes, unless the response says nothing about what others would get.
func (f *fetcher) dropSuperseded(r *message.Response) {
	if r.Reason == ttl.RequestNoStore || r.Reason == ttl.ForPeer {
		return
	}
	f.cache.Markers.SetSharing(f.q.Borrow(), &f.found, cache.HitForMiss, r.At)
	if !f.q.Credentials().Any() && !isPassingError(r.Status) && (r.Reason != ttl.RequestError || r.Status == 401 || r.Status == 403) {
		f.cache.Drop(f.found.Object())
	}
}

// isPassingError reports whether a status tells of the origin's state, and not of the object.
func isPassingError(status int) bool {
	return status >= 500 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
}

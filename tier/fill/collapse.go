package fill

import (
	"errors"
	"strings"
	"time"

	"tiercache/tier/cache"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// maxWaits bounds the fills that one request waits for before it goes by itself.
const maxWaits = 2

// sessionWait keeps one user's long poll from holding up another's, on a URL that nothing is known of.
const sessionWait = 3 * time.Second

func (a *attempt) fillID() fillID { return fillID{key: a.q.Key, variant: a.found.Variant.ID} }

// collapse leads a fill, follows one, or fetches alone. False means that the store must be asked again.
func (a *attempt) collapse() (message.Response, bool) {
	if a.waits >= maxWaits || goesAlone(a.q.Borrow(), &a.found, a.sharing()) || a.waitsInVain() {
		// What will not be stored cannot serve other codings, and is better compressed by the origin than not at all.
		a.q.UpstreamMayCode = a.q.Compresses() && !a.found.Exists && a.sharing() == cache.HitForMiss
		return a.fetcher(&fill{}).run(), true
	}
	for {
		f, leads := a.fills.enter(a.fillID(), a.found.Position)
		if leads {
			return a.lead(f)
		}
		if !a.purgedSince(f, nil) {
			return a.follow(f)
		}
		f.joining.Done()
		a.fills.retire(f)
		a.fills.leave(f)
	}
}

func (a *attempt) lead(f *fill) (r message.Response, done bool) {
	defer a.fills.publish(f, &r)
	// Our look-up missed; the last fill then stored its object and left; we entered.
	// Without a second look that would cost upstream a second request.
	before, id := a.found.Entry.Object, a.fillID()
	a.found = a.cache.Lookup(a.q.Borrow(), a.found.Variant, a.found.At)
	if a.waits < maxWaits && (a.found.Exists && !object.SameRecord(before, a.found.Entry.Object) || a.fillID() != id) {
		a.waits++
		return r, false
	}
	f.reloaded = a.q.Directives.Reload || !a.q.AsksParents()
	return a.fetcher(f).run(), true
}

func (a *attempt) refresh() {
	f, leads := a.fills.enter(a.fillID(), a.found.Position)
	if !leads {
		f.joining.Done()
		a.fills.leave(f)
		return
	}
	r, done := a.lead(f)
	defer r.Close()
	// Kept, it would be served stale, and refreshed in vain, for as long as it may be: with refresh_expired off, for ever.
	speaksForAll := !a.q.Credentials().Any() && !isPassingError(r.Status)
	if done && !r.Reason.Shareable() && (speaksForAll || !a.q.Vhost.TTL.RefreshExpired) {
		a.cache.Drop(a.found.Object())
	}
}

// patience ends the wait of a request that can probably not share the response. It is nil for any other.
func (a *attempt) patience() <-chan time.Time {
	if a.q.Vhost.TTL.Policy != ttl.Standard || !a.q.Credentials().Any() || a.found.Exists || a.sharing() == cache.Shareable || loadsAPage(a.q.Header) {
		return nil
	}
	return time.After(sessionWait)
}

// loadsAPage tells a browser's request for a page, or for a part of one, from a script's. It is no long poll.
func loadsAPage(fields header.List) bool {
	if destination := fields.Get("Sec-Fetch-Dest"); destination != "" {
		return destination != "empty"
	}
	accept := fields.Get("Accept")
	return strings.HasPrefix(accept, "text/html") || strings.HasPrefix(accept, "text/css") || strings.HasPrefix(accept, "image/")
}

// follow takes the leader's response, if this request may have it.
func (a *attempt) follow(f *fill) (message.Response, bool) {
	defer f.joining.Done()
	late := f.published()
	switch err := a.fills.await(f, a.q.Borrow(), a.patience()); {
	case errors.Is(err, errGaveUp):
		a.waits = maxWaits
		return message.Response{}, false
	case err != nil:
		return *a.q.Node.Gone(a.now(), vhost.Miss), true
	}
	a.waits++
	if !f.shared {
		return message.Response{}, false
	}
	if f.onlyFor != 0 && f.onlyFor != cache.Likeness(a.q.Borrow()) {
		a.fills.retire(f)
		return message.Response{}, false
	}
	r := *f.response
	r.At, r.Collapsed = a.now(), true
	if a.purgedSince(f, r.Object.Tags) || !mayShare(a.q.Borrow(), &r, late, f.reloaded) {
		a.fills.retire(f)
		return message.Response{}, false
	}
	a.found.Variant = a.q.VariantUnder(r.Variant.Vary, a.found.Variant)
	if r.Variant.ID != a.found.Variant.ID {
		if a.fillID() != f.id {
			a.waits-- // the next fill is for this very variant
		}
		return message.Response{}, false
	}
	var along *reader
	if f.stream != nil {
		along = f.stream.attach()
		if along == nil {
			a.fills.retire(f)
			return message.Response{}, false
		}
		if late && r.Status < 400 {
			r.Result, r.Forward.Why, r.Aged = vhost.Hit, "", true // it reads what is being stored
		}
	}
	return a.withBody(r, along, nil), true
}

// purgedSince reports whether an invalidation came between the start of a fill
// and this request. The fill may then hold old content, which only requests
// older than the invalidation may have.
func (a *attempt) purgedSince(f *fill, tags []string) bool {
	return a.cache.PurgedFor(a.q.Borrow(), tags, f.position, a.found.Position)
}

// mayShare says whether a waiter may have a response. If that is already stale, the
// managed policy still allows it to those that waited from before the response came.
func mayShare(q *message.Query, r *message.Response, late, reloaded bool) bool {
	switch {
	case r.Local:
		return true
	case !q.MayUse(&r.Meta):
		return false
	case q.Vhost.TTL.Policy == ttl.Managed && !late:
		return true
	case r.Stale != object.NotStale:
		return (!late || r.At < r.StaleUntil) && q.AcceptsStale(&r.Meta, r.At)
	}
	directives := q.Directives
	directives.Reload = directives.Reload && (late || !reloaded)
	return !r.Invalidated() && q.Vhost.TTL.Use(&r.Freshness, &directives, r.At) == ttl.Serve
}

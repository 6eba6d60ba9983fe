// Package fill gets the responses that the store does not have. It collapses requests for one
// variant into one fetch, decides what may be stored, revalidates, streams bodies into the store
// while clients read along, and refetches the ranges that a stored body turns out to lack.
//
// A fill is one upstream request that others may wait for; the request that makes it is its
// leader. The package owns the table of fills, and changes the store only through package cache.
package fill

import (
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// maxRefreshes bounds the revalidations that run behind a stale response.
const maxRefreshes = 256

// Filler is a node's fills.
type Filler struct {
	cache     *cache.Cache
	upstream  fetch.Upstream
	log       zerolog.Logger
	clock     func() time.Time
	fills     table
	leading   atomic.Int64 // fills that await their heads
	gathered  atomic.Int64 // bytes of gatherBudget
	refreshes chan struct{}
}

// New returns a Filler that fills c from upstream.
func New(c *cache.Cache, upstream fetch.Upstream, log zerolog.Logger, clock func() time.Time) *Filler {
	return &Filler{cache: c, upstream: upstream, log: log, clock: clock, refreshes: make(chan struct{}, maxRefreshes)}
}

func (f *Filler) now() int64 { return f.clock().UnixMilli() }

// Retry asks for another look-up, and carries what has been learned. The zero value is a request's first try.
type Retry struct {
	Variant object.Variant
	waits   int // fills waited for in vain
}

// Do gets the response from upstream, sharing the fetch with others where it can. Or
// it returns a Retry, which is to be passed back here if the next look-up misses too.
func (f *Filler) Do(q *message.Owned, found cache.Found, last Retry) (message.Response, *Retry) {
	a := attempt{Filler: f, q: q, found: found, waits: last.waits}
	if q.HasUnusualBody() && a.sharing() == cache.HitForMiss {
		return f.Bypass(q, message.ForwardBypass), nil
	}
	r, done := a.collapse()
	if !done {
		return r, &Retry{a.found.Variant, a.waits}
	}
	return a.fitToClient(r), nil
}

// Stored is the response from an entry. Should it lack some bytes, it owns the query then.
func (f *Filler) Stored(q *message.Query, e *object.Entry, why object.StaleReason, now int64) message.Response {
	r := message.Hit(e, why, now)
	if !e.Inline() {
		r.Source = f.newBody(q, nil, &r)
	}
	return r
}

// Refresh fetches or revalidates what was looked up, without keeping the client waiting.
func (f *Filler) Refresh(q *message.Query, found *cache.Found) {
	if q.Directives.NoStore || q.Directives.OnlyIfCached || found.Failure != nil || f.Running(q.Key, found.Variant) {
		return
	}
	select {
	case f.refreshes <- struct{}{}:
	default:
		return
	}
	a := &attempt{Filler: f, q: q.OwnAsRefresh(), found: *found}
	go func() {
		defer func() { <-f.refreshes }()
		defer f.survivePanic(nil)
		a.refresh()
	}()
}

// Running reports whether a variant is being fetched. The key is that of the URL's first variant.
func (f *Filler) Running(k store.Key, variant object.Variant) bool {
	return f.fills.running(fillID{key: k, variant: variant.ID})
}

// RunningFor reports whether anything of a key group is being fetched for the store.
func (f *Filler) RunningFor(group string) bool { return f.fills.runningFor(group) }

func (f *Filler) survivePanic(cleanUp func()) {
	if cause := recover(); cause != nil {
		f.log.Error().Interface("panic", cause).Bytes("stack", debug.Stack()).Msg("a background fetch failed")
		if cleanUp != nil {
			cleanUp()
		}
	}
}

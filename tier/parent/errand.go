package parent

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// errand is one request's way through the parents.
type errand struct {
	parents *Parents
	table   *table
	req     *upstream.Request
	now     time.Time

	vhost    string
	bypassed bool
	personal bool // it may have credentials
	owner    *peer

	spread    bool    // any parent will do
	hash      uint64  // that orders the parents: the key's or, if spread, a random one
	listeners []*peer // of a write
	pinned    *peer   // a listener that hears only of the writes that pass through it

	tried []*peer
	asked int // parents that have responded
}

func (p *Parents) newErrand(t *table, req *upstream.Request) *errand {
	said := peerproto.ReadRequest(req.Header)
	e := &errand{
		parents: p, table: t, req: req.KeepingAnyBody(), now: p.timing.now(), hash: req.Hash,
		vhost: said.Vhost, bypassed: said.Mode == peerproto.Bypass,
		personal: said.Credentials || req.Header.Has("Cookie") || req.Header.Has("Authorization"),
	}
	owner, _ := t.view.Placement.Owner(req.Hash)
	e.owner = t.peers[owner]
	if e.writes() {
		e.listeners = e.listenersOf(req.Hash)
		if at := slices.IndexFunc(e.listeners, (*peer).isFirstRelease); at >= 0 {
			e.pinned = e.listeners[at]
		}
	}
	if e.pinned == nil && (e.bypassed || p.unshared.isHot(e)) {
		e.spread, e.hash = true, rand.Uint64()
	}
	return e
}

// prefers reports whether a parent should get the request before those that are a last resort.
func (e *errand) prefers(pe *peer) bool {
	switch {
	case !pe.well() || pe.draining.Load() || !e.suits(pe):
		return false
	case pe == e.owner && !e.spread:
		return pe.standing.admits(e.vhost, false, e.now)
	}
	return pe.standing.fit(e.vhost, e.now)
}

// suits reports whether a parent may take the request at all, while there is a choice.
func (e *errand) suits(pe *peer) bool {
	switch {
	case e.spread && slices.Contains(e.table.view.Placement.Free, pe.name):
		return false
	case pe == e.owner || !pe.isFirstRelease() || e.owner == nil || !e.owner.well():
		return true
	case e.spread:
		return e.bypassed // it would store what it should not
	}
	return !e.owner.isFirstRelease() // a write could not pass through both
}

// first returns the parent at the head of the order, if that takes the request. Here a parent that is passed over gets its trials.
func (e *errand) first() *peer {
	if e.pinned != nil {
		return e.pinned
	}
	name, _ := e.table.view.Placement.Owner(e.hash)
	pe := e.table.peers[name]
	if pe == nil || !pe.well() || !e.suits(pe) {
		return nil
	}
	admitted := pe.standing.admits(e.vhost, e.req.KeepsBody(), e.now)
	if !admitted {
		return nil
	}
	return pe
}

// inOrder lists the parents: those that are preferred, those that are passed over, and those that have failed or do not serve.
func (e *errand) inOrder() []*peer {
	var preferred, avoided, failed []*peer
	for _, name := range e.table.view.Placement.Route(e.hash) {
		switch pe := e.table.peers[name]; {
		case pe == nil:
		case e.prefers(pe):
			preferred = append(preferred, pe)
		case pe.well():
			avoided = append(avoided, pe)
		default:
			failed = append(failed, pe)
		}
	}
	return slices.Concat(preferred, avoided, failed, e.table.reserve)
}

// route yields the parents to try, each once.
func (e *errand) route() iter.Seq[*peer] {
	return func(yield func(*peer) bool) {
		first := e.first()
		if first != nil && !yield(first) {
			return
		}
		for _, pe := range e.inOrder() {
			if pe != first && !yield(pe) {
				return
			}
		}
	}
}

// run returns the first response, or a second parent's if that is better.
func (e *errand) run(ctx context.Context) (*answer, error) {
	last := errNoneKnown
	var deadline time.Time
	sends := 0
	for pe := range e.route() {
		a, err := e.ask(ctx, pe)
		switch {
		case err == nil && sends > 0:
			return a, nil // the origin may have had it twice already
		case err == nil:
			return e.improve(ctx, a), nil
		}
		var failure *upstream.Failure
		if !errors.As(err, &failure) || !movable(failure) || failure.Sent && !e.req.Replayable() {
			return nil, err
		}
		last = fmt.Errorf("parent %s: %w", pe.name, err)
		if failure.Sent {
			sends++
		}
		if deadline.IsZero() {
			deadline = time.Now().Add(e.parents.timing.failover)
		}
		if sends >= maxSends || time.Now().After(deadline) {
			break
		}
	}
	return nil, &upstream.Failure{Cause: upstream.NoParent, Err: last, Sent: sends > 0}
}

func (e *errand) ask(ctx context.Context, pe *peer) (*answer, error) {
	e.tried = append(e.tried, pe)
	if !e.bypassed {
		e.parents.repayFor(pe, e.req.Hash)
	}
	req := withFields(e.req, peerproto.TellField, namesOf(e.listeners, pe)...)
	if e.spread && !e.bypassed && pe != e.owner {
		req = withFields(req, peerproto.SpreadField, "1")
	}
	a, err := pe.ask(ctx, req, e.vhost)
	if err != nil {
		return nil, err
	}
	e.asked++
	if !e.spread && pe != e.owner && e.owner != nil && a.worth() == sound {
		e.owner.standing.noteServedAround(e.now)
	}
	if e.req.Body == nil && a.health.Waited > 0 && a.fetched() {
		e.judgePace(a)
	} else {
		pe.review(charge{SlowOrigin, e.vhost}, inconclusive, a.began)
	}
	return a, nil
}

// improve asks one more parent, and no more: the origin may be failing for all, and then gets each request twice.
func (e *errand) improve(ctx context.Context, first *answer) *answer {
	other := e.alternative(first)
	if other == nil {
		return first
	}
	if e.req.Body != nil {
		if !first.failed {
			return first
		}
		// Only the head of a failure counts. Ending the exchange completes the copy of the request's body.
		first.Body.Close()
		first.Body = http.NoBody
	}
	if !e.req.Replayable() && (!first.unsent || !e.req.BodyAtHand()) {
		return first
	}
	second, err := e.ask(ctx, other)
	if err != nil {
		return first
	}
	return e.settle(first, second)
}

// alternative returns a parent that may have a better response than a, or nil.
func (e *errand) alternative(a *answer) *peer {
	if a.worth() == sound || e.pinned != nil || e.asked > 1 {
		return nil
	}
	// The owner may have an entry, whatever is held against it.
	ownerWasSkipped := e.owner != nil && e.owner.well() && !slices.Contains(e.tried, e.owner)
	switch {
	case ownerWasSkipped && !e.bypassed && (a.makeshift || !e.spread):
		return e.owner
	case !a.makeshift:
		return nil
	}
	for _, pe := range e.inOrder() {
		if e.prefers(pe) && !slices.Contains(e.tried, pe) {
			return pe
		}
	}
	return nil
}

// withFields returns req with a field added for each value.
func withFields(req *upstream.Request, name string, values ...string) *upstream.Request {
	if len(values) == 0 {
		return req
	}
	changed := *req
	changed.Header = req.Header.Clone()
	for _, value := range values {
		changed.Header.Add(name, value)
	}
	return &changed
}

// Package fetch sends one request upstream: to a key's previous owner, to the parents,
// or to the origin. It chooses among them and shapes the request for each. It changes
// nothing but a vhost's counters, and never reads or writes the store.
package fetch

import (
	"errors"
	"net/http"
	"time"

	"tiercache/tier/message"
	"tiercache/tier/parent"
	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// Upstream is where responses come from.
type Upstream interface {
	Fetch(q *message.Owned, p Plan) (*Fetched, error)
}

// ForNode composes the upstream of a node. parents is nil without a cluster.
func ForNode(node *message.Node, parents *parent.Parents, now func() time.Time) Upstream {
	origin := fromOrigin{now}
	switch {
	case parents == nil:
		return completing{origin}
	case node.HasParents:
		return completing{fallback{parents: fromParents{parents, now}, origin: origin}}
	}
	return completing{warmUp{parents: parents, origin: origin, now: now}}
}

// fallback is a child's upstream: the parents, and the origin when none of them can be reached.
type fallback struct {
	parents fromParents
	origin  Upstream
}

func (f fallback) Fetch(q *message.Owned, p Plan) (*Fetched, error) {
	if !q.AsksParents() {
		return f.origin.Fetch(q, p)
	}
	got, err := f.parents.Fetch(q, p)
	failure, failed := errors.AsType[*upstream.Failure](err)
	if !failed || failure.Cause != upstream.NoParent || !q.Vhost.OriginFallback || len(q.Vhost.Origin.Addresses) == 0 {
		return got, err
	}
	if failure.Sent && p.Form == Bypass && (q.Body != nil || !q.Safe()) {
		return nil, err
	}
	got, err = f.origin.Fetch(q, p)
	if p.Form == Bypass && !q.Safe() {
		f.oweWrite(q, &p, got)
	}
	return got, err
}

// oweWrite has the parents hear of a write that went round them. got is nil if nobody knows what the origin did.
func (f fallback) oweWrite(q *message.Owned, p *Plan, got *Fetched) {
	write := peerRequest(q, p, peerproto.Bypass)
	switch {
	case got == nil:
		f.parents.parents.OweWrite(&write, nil)
	case got.Status < http.StatusBadRequest:
		f.parents.parents.OweWrite(&write, got.Header)
	}
}

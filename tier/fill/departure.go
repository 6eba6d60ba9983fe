package fill

import (
	"context"
	"io"

	"tiercache/tier/fetch"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/ttl"
)

// maxOutliving bounds the fills that may outlive their leaders' clients with nobody waiting.
const maxOutliving = 1024

// fetchAlone is a fetch that ends when its client leaves before the head has come.
// The body may yet be stored, so whoever relays it must watch the client from then on.
func (f *Filler) fetchAlone(q *message.Owned, p fetch.Plan) (*fetch.Fetched, error) {
	return f.fetchWatched(q, p, func(cancel func()) { cancel() })
}

// fetchWatched gives left the means to end the fetch, when the client leaves before the head has come.
func (f *Filler) fetchWatched(q *message.Owned, p fetch.Plan, left func(cancel func())) (*fetch.Fetched, error) {
	ctx, cancel := context.WithCancel(context.Background())
	stop := context.AfterFunc(q.Caller.Watch(), func() { left(cancel) })
	defer stop()
	p.Context = ctx
	got, err := f.upstream.Fetch(q, p)
	if err != nil && ctx.Err() != nil {
		return nil, message.ErrGone
	}
	return got, err
}

// fetch sends the plan. An anonymous leader's fetch outlives its client: a page that is too
// slow for every visitor would otherwise never be stored, and so never become fast.
func (f *fetcher) fetch() (*fetch.Fetched, error) {
	if f.fill.ready == nil {
		return f.fetchAlone(f.q, f.plan)
	}
	crowded := f.leading.Add(1) > maxOutliving
	defer f.leading.Add(-1)
	if crowded || f.q.Credentials().Any() {
		fills, led := &f.fills, f.fill
		defer fills.cancelWhenDeserted(led, nil)
		return f.fetchWatched(f.q, f.plan, func(cancel func()) { fills.cancelWhenDeserted(led, cancel) })
	}
	f.q.Caller.Watch() // so that its connection gives up its slot
	return f.upstream.Fetch(f.q, f.plan)
}

// relayOf makes upstream's body the client's own. A stream may be silent for as long as a bypassed request may.
func relayOf(q *message.Owned, got *fetch.Fetched, content io.ReadCloser, reason ttl.Reason) *relayed {
	if !reason.Shareable() && ttl.IsStream(got.Header) {
		got.AllowSilence(q.Vhost.Bypass.ReceiveTimeout)
	}
	return &relayed{body: content, end: object.Endless, arrived: got.Arrived, begun: got.Begun}
}

package origin

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"tiercache/tier/upstream"
)

const (
	maxAttempts = 8
	// maxSends allows for one server's failing, and keeps a request that
	// hangs or crashes servers from going on to the rest.
	maxSends = 2
)

// Fetch sends req to a healthy IP, and after a failure to another one, unless
// the first may have acted on a request that cannot be repeated.
func (o *Origin) Fetch(ctx context.Context, req *upstream.Request) (*upstream.Response, error) {
	if refusal := o.bucket.refuse(req); refusal != nil {
		return refusal, nil
	}
	resp, err := o.fetch(ctx, req)
	failure := asFailure(err)
	if failure != nil {
		failure.RetryIn = o.retryIn(failure)
	}
	switch {
	case failure != nil && (failure.Cause == upstream.ConnectFailed || failure.Cause == upstream.ConnectTimeout):
		o.unconnected.Store(!failure.Sent)
	case err == nil && o.unconnected.Load():
		o.unconnected.Store(false)
	}
	return resp, err
}

// Unreachable reports whether no IP is usable, or a request has found none to connect to and nothing has changed since.
func (o *Origin) Unreachable() bool {
	routes := o.routing.Load()
	return len(routes.usable) == 0 && !routes.pending || o.unconnected.Load()
}

func (o *Origin) fetch(ctx context.Context, req *upstream.Request) (*upstream.Response, error) {
	routes, err := o.firstRouting(ctx, req)
	if err != nil {
		return nil, err
	}
	isTrial := len(routes.lastResorts) > 0 && o.claimTrial()
	if isTrial {
		return o.trial(ctx, routes, req)
	}
	return o.send(ctx, routes, req, func(tried []*server) *member {
		if len(tried) > 0 {
			routes = o.routing.Load()
		}
		return o.choose(routes, req, tried)
	})
}

// send tries the members that next gives, until one responds or req may go no further.
func (o *Origin) send(ctx context.Context, routes *routing, req *upstream.Request, next func(tried []*server) *member) (*upstream.Response, error) {
	req = req.KeepingBody()
	var failure, received *upstream.Failure
	sent := false
	tried, sends := make([]*server, 0, maxAttempts), 0
	if avoided := routes.serverAt(req.Avoid); avoided != nil {
		tried = append(tried, avoided)
	}
	for len(tried) < maxAttempts && sends < maxSends {
		m := next(tried)
		if m == nil {
			break
		}
		if len(tried) > 0 {
			o.totals.retries.Add(1)
		}
		ended := m.server.ended.Load()
		m.server.begun.Add(1)
		resp, err := o.attempt(ctx, m, req)
		alone := m.server.begun.Load() == ended+1
		m.server.ended.Add(1)
		failure = asFailure(err)
		if failure == nil {
			return resp, err
		}
		sent = sent || failure.Sent
		if failure.Sent && !failure.Unread {
			sends++
		}
		if failure.Sent && stageOf(failure) == awaitingHead && !failure.Blameless() {
			received = failure
		}
		tried = append(tried, m.server)
		if failure.Cause == upstream.BadRequest || failure.Sent && !req.Replayable() || alone && o.endangersLast(ctx, m, failure, tried) {
			break
		}
		if sends == maxSends && o.standbyMayStepIn(tried) && m.probes.Refuses(ctx) {
			sends-- // servers that are stopped together may each swallow a request
		}
	}
	if failure == nil {
		return nil, o.refuse(req, routes.failure())
	}
	if received != nil && stageOf(failure) == connecting {
		failure = received // or what this request did to one server would pass for an outage
	}
	failure.Sent = sent
	return nil, failure
}

// endangersLast reports whether a request seems to have killed m's server, and only one other is left. The server
// read it, hung up, and now refuses connections. One that is stopped resets what it has not read, or ends an idle connection.
func (o *Origin) endangersLast(ctx context.Context, m *member, f *upstream.Failure, tried []*server) bool {
	if f.Cause != upstream.Closed || !f.Sent || f.Blameless() || !errors.Is(f, io.ErrUnexpectedEOF) {
		return false
	}
	routes := o.routing.Load()
	next := firstUntried(routes.usable, 0, tried)
	isLast := next != nil && firstUntried(slices.Concat(routes.usable, routes.spare), 0, append(slices.Clip(tried), next.server)) == nil
	return isLast && len(o.options.Standby) == 0 && m.probes.Refuses(ctx)
}

// standbyMayStepIn reports whether a request that has had just its two tries may get a third.
func (o *Origin) standbyMayStepIn(tried []*server) bool {
	routes := o.routing.Load()
	return len(o.options.Standby) > 0 && len(tried) == maxSends && firstUntried(slices.Concat(routes.usable, routes.spare), 0, tried) != nil
}

// HasSeveral reports whether a request that one IP fails could go to another.
func (o *Origin) HasSeveral() bool {
	routes := o.routing.Load()
	return len(routes.usable)+len(routes.spare) > 1
}

func asFailure(err error) *upstream.Failure {
	failure, _ := errors.AsType[*upstream.Failure](err)
	return failure
}

// firstRouting waits only when there is nowhere to go until a name is resolved for the first time.
func (o *Origin) firstRouting(ctx context.Context, req *upstream.Request) (*routing, error) {
	routes := o.routing.Load()
	if !routes.pending {
		return routes, nil
	}
	timeout := time.After(cmp.Or(req.ConnectTimeout, o.options.ConnectTimeout))
	for ; routes.pending; routes = o.routing.Load() {
		select {
		case <-routes.replaced:
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-timeout:
			return nil, o.refuse(req, &upstream.Failure{Cause: upstream.ConnectTimeout, Err: errors.New("no answer from DNS yet")})
		}
	}
	return routes, nil
}

// refuse records a request that reached no IP.
func (o *Origin) refuse(req *upstream.Request, failure *upstream.Failure) error {
	o.totals.failures[failure.Cause].Add(1)
	o.logs.refusal(req, failure)
	return failure
}

func (o *Origin) attempt(ctx context.Context, m *member, req *upstream.Request) (*upstream.Response, error) {
	sent := *req
	var err error
	sent.Target, err = m.source.target(req.Target)
	if err != nil {
		return nil, o.refuse(req, &upstream.Failure{Cause: upstream.BadRequest, Err: err})
	}
	if !o.options.ForwardsHost() || req.Host == "" {
		sent.Host = m.source.hostSent
	}
	if err := o.bucket.prepare(&sent, true, time.Now()); err != nil {
		return nil, o.refuse(req, &upstream.Failure{Cause: upstream.BadRequest, Err: err})
	}
	t := o.beginTransfer(m, &sent)
	resp, err := m.pool.Do(ctx, &sent)
	if err != nil {
		t.end(err)
		return nil, err
	}
	o.succeeded(m.server, connecting)
	o.succeeded(m.server, awaitingHead)
	t.follow(resp)
	return o.conceal(req, resp), nil
}

package tier

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/tier/header"
	"tiercache/tier/purge"
	"tiercache/tier/upstream"
)

// untilTimeout: no client's leaving ends a fetch, since others may be waiting; upstream's timeouts do.
var untilTimeout = context.Background()

// request is an upstream request before the choice of upstream shapes it.
type request struct {
	upstream.Request
	passed bool // it goes by the cache, on every tier
}

// fetched is an upstream answer and the circumstances that judging it needs.
type fetched struct {
	*upstream.Response
	plan           plan
	sent, received time.Time
	peer           bool        // from another node, whose verdict stands
	verdict        string      // that node's
	sentFields     header.List // what the origin got
	counted        countedBody
}

func (x *exchange) asksParents() bool {
	return x.tier.env.Child && x.vhost.Distribution && x.tier.env.Parents != nil
}

// objectRequest is the request that fetches or revalidates the object.
func (x *exchange) objectRequest(p plan) request {
	// Clipped, so that adding a field copies the list.
	r := request{Request: upstream.Request{Method: http.MethodGet, Header: slices.Clip(x.outgoing())}}
	switch {
	case x.req.Method == http.MethodPost:
		r.Method, r.Content = http.MethodPost, x.content
	case p.asIs:
		r.Method = x.req.Method
		for _, f := range x.req.Header {
			if isClientCondition(f) {
				r.Header = append(r.Header, f)
			}
		}
	}
	if p.conditional && x.copy.marks&purge.Purged == 0 {
		if x.copy.etag != "" {
			r.Header.Add("If-None-Match", x.copy.etag)
		}
		if x.copy.modified != 0 {
			r.Header.Add("If-Modified-Since", x.copy.field("Last-Modified"))
		}
	}
	if !p.part.empty() {
		r.Header.Add("Range", p.part.rangeField())
	}
	return r
}

// fetch sends a request to this node's upstream: the parents, or the origin. A
// parent that is warming up first asks the key's previous owner, if warm allows.
func (x *exchange) fetch(r request, warm bool) (*fetched, error) {
	defer x.readClock()
	parents := x.tier.env.Parents
	r.Host, r.Hash = strings.ToLower(x.req.Host), xxh3.HashString(x.key.Group)
	if warm && !x.tier.env.Child && parents != nil && parents.Warming() && !x.peer.ahead {
		if got := x.fetchFromPreviousOwner(&r); got != nil {
			return got, nil
		}
	}
	if r.passed && !isSafe(r.Method) && !x.tier.env.Child && parents != nil {
		parents.NoteWrite(r.Hash)
	}
	if x.asksParents() {
		got, err := x.fetchFromParents(&r)
		failure, failed := errors.AsType[*upstream.Failure](err)
		fallsBack := failed && failure.Cause == upstream.NoParent && x.vhost.OriginFallback && len(x.vhost.Origin.Addresses) > 0
		if !fallsBack || failure.Sent && (r.Body != nil || r.passed && !isSafe(r.Method)) {
			return got, err
		}
	}
	return x.fetchFromOrigin(&r)
}

func (x *exchange) fetchFromOrigin(r *request) (*fetched, error) {
	sent := r.Request
	sent.Header = withoutOurETags(x.forOrigin(r.Header))
	sent.Target = x.req.Target
	if !r.passed {
		if !x.vhost.Origin.WholeClientRequest {
			sent.Target = x.url()
		}
		if rewritten, matched := x.vhost.Origin.Rewrite(sent.Target); matched {
			sent.Target = rewritten
		}
	}
	began := x.tier.now()
	response, err := x.vhost.Upstream.Fetch(untilTimeout, &sent)
	if err != nil {
		return nil, err
	}
	got := x.accept(response, began, false)
	dropNodeFields(&got.Header)
	got.sentFields = sent.Header
	return got, nil
}

func (x *exchange) accept(response *upstream.Response, sent time.Time, peer bool) *fetched {
	got := &fetched{Response: response, sent: sent, received: x.tier.now()}
	counters := x.vhost.Counters.from(peer)
	counters.requests.Add(1)
	got.counted = countedBody{got.Body, counters}
	got.Body = &got.counted
	if !got.Header.Has("Date") {
		got.Header.Add("Date", header.FormatDate(got.received))
	}
	return got
}

type countedBody struct {
	io.ReadCloser
	counters *inflow
}

func (b *countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.counters.bytes.Add(uint64(n))
	return n, err
}

package fetch

import (
	"context"
	"io"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/parent"
	"tiercache/tier/peerproto"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
	"tiercache/tier/vhost"
)

// Fetched is upstream's response, and the circumstances that its cacheability depends on.
type Fetched struct {
	*upstream.Response
	Sent, Received time.Time
	FromPeer       bool
	Verdict        peerproto.Verdict // the peer's, which stands

	parents *parent.Parents // when it is from one of them
	counted countedBody
}

// accept takes a response from one of parents or, without them, from the origin.
func accept(q *message.Owned, response *upstream.Response, sent, received time.Time, parents *parent.Parents) *Fetched {
	fromPeer := parents != nil
	got := &Fetched{Response: response, Sent: sent, Received: received, FromPeer: fromPeer, parents: parents}
	inflow := q.Vhost.Counters.From(fromPeer)
	inflow.Requests.Add(1)
	got.counted = countedBody{got.Body, inflow}
	got.Body = &got.counted
	if fromPeer {
		got.Verdict = peerproto.ReadVerdict(got.Header, sent.UnixMilli())
	}
	peerproto.DropFields(&got.Header)
	if !got.Header.Has("Date") {
		got.Header.Add("Date", header.FormatDate(received))
	}
	return got
}

// PeerIsWell pings the node whose body has broken off. If it answers, the fault lies beyond it, and no other would do better.
func (got *Fetched) PeerIsWell() bool {
	return got.parents != nil && got.parents.Responds(context.Background(), got.Source)
}

// AllowSilence lets the body be silent for so long. A parent is given longer, so that it is the one to give up.
func (got *Fetched) AllowSilence(timeout time.Duration) {
	if got.FromPeer {
		timeout += parentTimeout
	}
	got.Response.AllowSilence(timeout)
}

// Born is when the response's age was zero, by its own Age field.
func (got *Fetched) Born() int64 { return got.Received.Add(-ttl.Age(got.Header)).UnixMilli() }

// ContentRange reads that field. total is -1 when upstream does not know it.
func (got *Fetched) ContentRange() (window object.Span, total int64, valid bool) {
	first, last, total, valid := upstream.ParseContentRange(got.Header.Get("Content-Range"))
	return object.Span{Start: first, End: last + 1}, total, valid
}

// Forward describes the fetch for Cache-Status and the access log.
func (got *Fetched) Forward(why message.ForwardReason) message.Forward {
	return message.Forward{
		Why: why, Status: got.Status, Upstream: got.Source, CacheStatus: got.Header.Joined("Cache-Status"), Received: got.Received.UnixMilli(),
	}
}

type countedBody struct {
	io.ReadCloser
	inflow *vhost.Inflow
}

func (b *countedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.inflow.Bytes.Add(uint64(n))
	return n, err
}

package message

import (
	"errors"
	"net/http"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/upstream"
	"tiercache/tier/vhost"
)

// Response is what the client is to get. Its body comes from Source or, without one, is Object.Body.
type Response struct {
	object.Entry
	Outcome
	At       int64       // when it was made, in Unix milliseconds
	Size     int64       // -1 while unknown
	Personal header.List // for this client alone
	Source   Source
	Tunnel   *Tunnel // after a 101

	Local    bool // made here, not by the origin
	Verbatim bool // upstream has already dealt with the client's conditions and Range
	Relayed  bool // the body goes straight from upstream to this client, so it is read once and in order

	Confirmed bool // it is not shared, but its body is that of a shared entry, which a 304 has confirmed

	ResumesByETag bool // its codings share one date, so a date in If-Range does not tell whose bytes the client has

	OwnFailure bool // it is an old entry, after a failure that may be this request's doing; unlike requests must not get it
}

// Hit is the response from a stored entry, as yet without a Source.
func Hit(e *object.Entry, why object.StaleReason, now int64) Response {
	r := Response{Entry: *e, At: now, Size: e.Object.Size, Outcome: Outcome{Result: StaleResult(why), Detail: why.String(), Aged: true}}
	if why == object.NotStale && e.Status >= 400 {
		r.Result = vhost.NegativeHit
	}
	return r
}

// OutcomeAs is the outcome once the response is sent with a status. A hit that has had to fetch some of its body is a miss.
func (r *Response) OutcomeAs(status int) Outcome {
	o := r.Outcome
	if status == http.StatusNotModified && !r.Verbatim && o.Result == vhost.Hit {
		o.Result = vhost.IMSHit
	}
	if r.Source != nil && o.Forward.Why == "" {
		if refetch := r.Source.Refetch(); refetch.Why != "" {
			o.Result, o.Forward = vhost.Miss, refetch
		}
	}
	return o
}

// Close gives up the body.
func (r *Response) Close() {
	if r.Source != nil {
		r.Source.Close()
		r.Source = nil
	}
}

// Tunnel is upstream's end of a connection that has left HTTP.
type Tunnel struct {
	upstream.Tunnel
	Protocol string
	Inflow   *vhost.Inflow
}

// ErrChanged means that the rest of a body cannot be had, because the object is now another. Its entry has been dropped.
var ErrChanged = errors.New("the object has changed upstream")

// Source gives a body that is not inline: stored chunks, a fill in progress, or a relayed body.
// It fetches whatever turns out to be missing.
type Source interface {
	// Open finds the first bytes of a span, before the head commits us to it.
	Open(span object.Span) error
	Send(w BodyWriter, span object.Span) error
	// Gather waits a while for a body that is arriving, and reads about limit bytes ahead at most. If the body is
	// then whole, Send need not wait for it. It comes before Open, and takes nothing away from Send.
	Gather(limit int64, patience time.Duration) (size int64, whole bool)
	// Refetch describes the first fetch that Open or Send had to make. It is zero without one.
	Refetch() Forward
	Close()
}

// BodyWriter takes a body to the client.
type BodyWriter interface {
	Flush() error
	Write(p []byte) error
	// SendChunk is Responder's.
	SendChunk(chunk store.Chunk, offset, length int64) (int64, error)
}

// Package watch lets an operator see a node's requests: live, as the URLs with the most traffic, and as
// the reason for which a URL was last not stored. Its memory is fixed, and it makes no request wait.
package watch

import (
	"tiercache/tier/message"
	"tiercache/tier/ttl"
)

// Watch is a node's. The zero value is ready.
type Watch struct {
	Tail     Tail
	Top      Top
	Unstored Unstored
}

// Request is a finished request. It borrows everything, for the call that it is passed to.
type Request struct {
	*message.Query
	Response *message.Response
	Outcome  *message.Outcome
	Status   int
	Head     []byte // the response's fields, in wire form
	Bytes    int64
	Micros   int64 // that it took
	Aborted  bool
}

// Observe takes every request. Unless someone listens, it allocates nothing.
func (w *Watch) Observe(r *Request) {
	if r.Key.Group != "" && !r.Response.Local {
		if r.Outcome.Forward.Why != "" {
			w.Unstored.note(r)
		}
		if !r.FromPeer { // or a request would count in both tiers
			w.Top.count(r)
		}
	}
	w.Tail.publish(r)
}

// NotStored is why the response was not stored, or ttl.Storable.
func (r *Request) NotStored() ttl.Reason {
	if r.Response.Local {
		return ttl.Storable
	}
	return r.Outcome.Reason
}

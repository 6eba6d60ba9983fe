// Package upstream is what origins and parents have in common: the request and
// response that a tier exchanges with either, and the pooled connections under them.
package upstream

import (
	"io"
	"time"

	"tiercache/tier/header"
)

// Request is a request to send. Sending does not change it.
type Request struct {
	Method string
	Target string      // path and query, sent as they are
	Host   string      // the client's Host
	Header header.List // end-to-end fields, without Host and framing
	Hash   uint64      // places the request on the ring, and under balance: hash
	Sticky bool        // Hash is the client's, and chooses the origin server under any balance
	Avoid  string      // the Source of an origin that must not get it

	Content    []byte    // a body held whole, which can be sent again
	Body       io.Reader // or a streamed one, which cannot once it was read from; but see KeepingBody
	BodyLength int64     // of Body; -1 when unknown

	Upgrade string // the protocol to switch to, if any

	// ConnectTimeout and ReceiveTimeout replace the pool's own when not zero.
	ConnectTimeout, ReceiveTimeout time.Duration
	// Impatient says that the caller has an entry to serve in the response's
	// place, and should not be kept long by origins that are known to be down.
	Impatient bool

	// AlsoWritten, when set, gives the Hash of the other keys that the response to a write names.
	AlsoWritten func(response header.List) []uint64
	// Uploaded, when set, is called from another goroutine once Body has been read to its end.
	Uploaded func()
	// Interim, when set, is given each 1xx response other than 100 and 101.
	Interim func(status int, fields header.List)
}

// Response is an upstream's response, with its body still to be read. Body must be closed.
type Response struct {
	Status int
	Header header.List // as received, in order, without hop-by-hop fields and Content-Length
	Length int64       // the declared Content-Length, also for HEAD and 304; -1 when there is none

	// Body ends in io.EOF only when it is whole, and otherwise in a *Failure.
	// Closing it early gives up the connection; Close never blocks on the network.
	// After Close no read of Request.Body begins; one that is already blocked is
	// ended if that is an Interrupter, and is otherwise its owner's to unblock.
	Body io.ReadCloser
	// Arrived says that all of the body came with the head, so that reading it cannot fail.
	Arrived bool
	// Begun says that some of it did, so that the first read neither waits nor fails.
	Begun bool

	// Tunnel is the connection after a 101, and Upgrade its protocol. Body is then empty.
	Tunnel  Tunnel
	Upgrade string

	Source string // the origin's address or the parent's name

	exchange *exchange
}

// AllowSilence raises the receive timeout for the body. It must come before the first Read.
func (r *Response) AllowSilence(timeout time.Duration) {
	// An exchange without a body has ended, and its connection may already be another's.
	if e := r.exchange; e != nil && !e.ended.Load() {
		e.conn.socket.timeout = max(e.conn.socket.timeout, timeout)
	}
}

// Tunnel is a connection that has left HTTP.
type Tunnel interface {
	io.ReadWriteCloser
	CloseWrite() error
}

// Cause says in which way an upstream failed.
type Cause uint8

// The causes of a Failure.
const (
	ConnectFailed  Cause = iota + 1 // refused, unreachable, unresolved, or a failed TLS handshake
	ConnectTimeout                  // no connection in time
	ReceiveTimeout                  // silence after connecting
	Closed                          // the connection ended before the response did
	Malformed                       // the response is not HTTP that can be trusted
	Excluded                        // every origin address is out
	NoParent                        // no parent could be reached
	BadRequest                      // the request is at fault (its body broke off, its path is refused), not the upstream
	StalledUpload                   // what a client is told of a BadRequest with ErrClientStalled; no Failure has it
)

var causeNames = [...]string{
	ConnectFailed: "connect-failed", ConnectTimeout: "connect-timeout", ReceiveTimeout: "receive-timeout",
	Closed: "closed-early", Malformed: "malformed-answer", Excluded: "origins-excluded",
	NoParent: "no-parent", BadRequest: "bad-request", StalledUpload: "stalled-upload",
}

func (c Cause) String() string {
	if c == 0 || int(c) >= len(causeNames) {
		return "unknown"
	}
	return causeNames[c]
}

// Failure is an exchange that gave no whole response.
type Failure struct {
	Cause Cause
	Err   error // the detail, for logs; may be nil
	// Sent is true when the upstream may have acted on the request.
	Sent bool
	// Unread says that every connection which took it was being closed already, so the request did the server no harm.
	Unread bool
	// RetryIn, when not zero, is the longest that the failure may be cached.
	RetryIn time.Duration
}

func (f *Failure) Error() string {
	if f.Err == nil {
		return f.Cause.String()
	}
	return f.Cause.String() + ": " + f.Err.Error()
}

func (f *Failure) Unwrap() error { return f.Err }

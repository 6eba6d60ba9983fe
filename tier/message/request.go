// Package message holds the values that the steps of a request pass to each other.
//
// A Request is what the client sent, and a Query is what the node has made of it.
// Both borrow the connection's buffers. An Owned is a Query with strings of its own,
// and only that can go upstream. A Response is what the client is to get: each step
// returns one, and changes none that another still holds. Nothing here touches a socket or the store.
package message

import (
	"io"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/upstream"
)

// Request is a request whose head has been read and checked. Its strings may be
// views of the connection's buffers, good only until Serve returns.
type Request struct {
	Method string
	Target string      // path and query
	Host   string      // as sent, with its port
	Header header.List // without Host and framing; Serve may change it
	Proto  string      // "1.0", "1.1" or "2"

	Body         Body  // nil when there is none
	BodyLength   int64 // -1 when unknown
	StatesLength bool  // it came with Content-Length

	Remote   netip.Addr
	Nameless bool // a PROXY header named no client, so Remote is the relay's and the bytes may be anybody's
	Port     int  // the port that it came in on
	TLS      bool
	FromPeer bool // it came over the peer port, from a node that holds the secret
	Arrived  time.Time
}

// Body is a request's body. It ends in io.EOF only when it is whole.
type Body interface {
	io.Reader
	upstream.Interrupter
}

// Upgrade is the protocol to switch to. Only WebSocket is let through: another,
// such as h2c, would carry requests past the access rules.
func (r *Request) Upgrade() string {
	if r.Method == http.MethodGet && r.Header.HasToken("Upgrade", "websocket") && r.Header.HasToken("Connection", "upgrade") && r.Proto == "1.1" {
		return "websocket"
	}
	return ""
}

// Safe reports whether the method changes nothing at the origin (RFC 9110 section 9.2.1).
func (r *Request) Safe() bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead || r.Method == http.MethodOptions || r.Method == http.MethodTrace
}

// AsksForLess reports whether the request is a HEAD, or has conditions or a Range.
func (r *Request) AsksForLess() bool {
	return r.Method == http.MethodHead || slices.ContainsFunc(r.Header, object.IsCondition)
}

// HasUnusualBody reports whether it is a GET or HEAD with a body.
func (r *Request) HasUnusualBody() bool { return r.Body != nil && r.Method != http.MethodPost }

package tier

import (
	"io"
	"net/netip"
	"strings"
	"time"
	"unsafe"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/upstream"
)

// Request is a request whose head has been read and checked. Its strings may be
// views of the connection's buffers, good only until Serve returns; whatever
// outlives Serve is made after detach.
type Request struct {
	Method string
	Target string      // path and query
	Host   string      // as sent, with its port
	Header header.List // without Host and framing; Serve may change it
	Proto  string      // "1.0", "1.1" or "2"

	Body       Body  // nil when there is none
	BodyLength int64 // -1 when unknown

	Remote   netip.Addr
	Port     int // the port that it came in on
	TLS      bool
	FromPeer bool // it came over the peer port, from a node that holds the secret
	Arrived  time.Time
}

// Body is a request's body. It ends in io.EOF only when it is whole.
type Body interface {
	io.Reader
	upstream.Interrupter
}

// detach gives the request strings of its own, in one allocation.
func (r *Request) detach() {
	size := len(r.Method) + len(r.Target) + len(r.Host)
	for _, f := range r.Header {
		size += len(f.Name) + len(f.Value)
	}
	var block strings.Builder
	block.Grow(size)
	own := func(s string) string {
		block.WriteString(s)
		return block.String()[block.Len()-len(s):]
	}
	r.Method, r.Target, r.Host = own(r.Method), own(r.Target), own(r.Host)
	fields := make(header.List, len(r.Header))
	for i, f := range r.Header {
		fields[i] = header.Field{Name: own(f.Name), Value: own(f.Value)}
	}
	r.Header = fields
}

// Responder is the way back to the client. It frames the body, and finishes the
// answer when Serve returns nil. When Serve returns an error it must make the transfer fail.
type Responder interface {
	// SetKeepAlive says how long the connection may then sit idle; 0 closes it.
	SetKeepAlive(time.Duration)
	// Interim sends a 1xx answer at once.
	Interim(status int, fields header.List)
	// Start holds the head for the first Write or Flush. Lines are in wire form,
	// without framing; length is -1 when unknown.
	Start(status int, lines []byte, length int64)
	Flush() error
	Write(p []byte) error
	// SendChunk sends n bytes of a stored chunk and says how many went. A failure
	// of the chunk, as against one of the connection, is ErrChunk.
	SendChunk(chunk store.Chunk, off, n int) (int, error)
	// Upgrade sends the head that Start holds and hands the connection over.
	Upgrade() (upstream.Tunnel, error)
}

// view reads b as a string, for as long as b does not change.
func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// readOnly reads s as bytes, which must not be written to.
func readOnly(s string) []byte { return unsafe.Slice(unsafe.StringData(s), len(s)) }

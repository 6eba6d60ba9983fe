package message

import (
	"errors"
	"time"

	"tiercache/store"
	"tiercache/tier/upstream"
)

// ErrChunk is what a Responder returns when a stored chunk can no longer be read.
var ErrChunk = errors.New("the stored chunk cannot be read")

// Responder is the way back to the client. It frames the body, and finishes the
// response when Serve returns nil. When Serve returns an error it must make the transfer fail.
type Responder interface {
	Caller
	// SetKeepAlive says how long the connection may then sit idle; 0 closes it.
	SetKeepAlive(time.Duration)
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

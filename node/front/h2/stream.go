package h2

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/net/http2"

	"tiercache/node/front/heads"
)

// stream is one request and its response. It is a message.Responder.
type stream struct {
	conn    *Conn
	id      uint32
	request heads.Request
	body    *body // nil unless the request has one

	// These are reused with the stream.
	block []byte      // the request's head as it came
	text  heads.Arena // the request's strings
	head  []byte      // the response's, until it is queued

	// The handler's own.
	isHead  bool
	started bool
	refused bool  // with an error status
	left    int64 // of the response's body; -1 when unknown

	// Guarded by conn.mu.
	window    int64
	headReady bool
	receiving bool // the client has not ended its side
	sent      bool // we have ended ours
	closed    bool // both have, or either has reset it
	stall     stall
	ctx       context.Context // made at the first Watch
	cancel    context.CancelFunc
}

var streams = sync.Pool{New: func() any { return new(stream) }}

// maxKept is the room for heads that a stream may keep for its next use.
const maxKept = 16 << 10

func (s *stream) recycle() {
	if cap(s.block)+cap(s.text)+cap(s.head) > maxKept {
		return
	}
	fields := s.request.Header[:0]
	*s = stream{block: s.block[:0], text: s.text[:0], head: s.head[:0]}
	s.request.Header = fields
	streams.Put(s)
}

// admit opens a stream whose head is good, and reports false if the connection takes no more. It needs mu.
func (c *Conn) admit(s *stream) (bool, error) {
	if c.ended || c.farewell.final {
		return false, c.budget.spend(resetCost)
	}
	if len(c.streams) >= maxStreams && (len(c.streams) >= maxHandlers || c.openStreams() >= maxStreams) {
		return false, http2.StreamError{StreamID: s.id, Code: http2.ErrCodeRefusedStream}
	}
	if c.resting {
		c.resting = false
		claimed := c.host.Wake()
		if !claimed {
			c.lastID = max(s.id, 2) - 2 // so that the GOAWAY has the client send it again
			return false, errClosed
		}
	}
	s.window = c.credit.initial
	c.streams = append(c.streams, s)
	if s.body == nil {
		c.inline = s
	}
	return true, nil
}

func (c *Conn) openStreams() (open int) {
	for _, s := range c.streams {
		if !s.closed {
			open++
		}
	}
	return open
}

// serve runs the handler, and reports whether its goroutine is still the loop.
func (s *stream) serve() bool {
	c := s.conn
	err := c.host.Serve(&s.request, s)
	inline, unsent := s.finish(err)
	if !inline && unsent {
		_ = c.flush() // a failure aborts the connection
	}
	c.mu.Lock()
	at := slices.Index(c.streams, s)
	c.streams = slices.Delete(c.streams, at, at+1)
	if !inline {
		c.settle()
	}
	c.mu.Unlock()
	s.recycle()
	return inline
}

// finish queues the end of the stream, or its reset if the response is not whole.
func (s *stream) finish(err error) (inline, unsent bool) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	inline = c.inline == s
	if inline {
		c.inline = nil
	}
	switch {
	case s.closed || s.sent:
	case err != nil || !s.started || s.left > 0:
		c.reset(s.id, http2.ErrCodeInternal)
	case s.headReady:
		s.queueHead(true)
	default:
		s.queueData(nil, true)
	}
	if !s.closed {
		c.reset(s.id, http2.ErrCodeNo) // the client is to send no more of its body
	}
	if s.body != nil {
		s.body.discard(errAnswered)
	}
	return inline, c.queue.size() > 0
}

// endSending follows our END_STREAM. It needs mu.
func (s *stream) endSending() {
	s.sent, s.closed = true, !s.receiving
	s.conn.budget.refund(responseRefund)
}

// close ends whatever waits on the stream's behalf. It needs mu.
func (s *stream) close() {
	if s.closed {
		return
	}
	s.closed = true
	if s.cancel != nil {
		s.cancel()
	}
	if s.body != nil {
		s.body.discard(errClosed)
	}
	s.conn.credit.changed.Broadcast()
}

// MayWait keeps the wait from holding up the connection's other streams.
func (s *stream) MayWait() {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.conn.detach(s)
}

// Watch returns a context that ends when the stream is reset or the connection lost.
func (s *stream) Watch() context.Context {
	s.conn.mu.Lock()
	defer s.conn.mu.Unlock()
	s.conn.detach(s)
	if s.ctx == nil {
		s.ctx, s.cancel = context.WithCancel(context.Background())
		if s.closed && !s.sent {
			s.cancel()
		}
	}
	return s.ctx
}

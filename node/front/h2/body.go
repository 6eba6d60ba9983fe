package h2

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"golang.org/x/net/http2"
)

// What a client may send ahead of its uploads' readers. Sixteen must stall before another has to wait.
const (
	streamIntake     = 256 << 10
	connectionIntake = 16 * streamIntake
	grantStep        = 64 << 10
)

// refusalGrace is how long a refusal has to finish, once its client has given up the upload.
const refusalGrace = 3 * time.Second

var errAnswered = errors.New("the request has been answered")

// intake is our flow control, of the connection or a stream.
type intake struct {
	window int
	freed  int // and not yet granted again
}

// free notes that n bytes are held no longer, and grants them again in large steps. It needs mu.
func (c *Conn) free(in *intake, id uint32, n int) {
	in.freed += n
	if in.freed >= grantStep && !c.ended {
		c.queue.addWord(http2.FrameWindowUpdate, id, uint32(in.freed))
		in.window, in.freed = in.window+in.freed, 0
		c.flushSoon()
	}
}

// body is a request's. Another goroutine may read it, even after its stream has been reused. conn.mu guards it.
type body struct {
	conn    *Conn
	id      uint32
	buffer  bytes.Buffer
	left    int64 // by its Content-Length; -1 without one
	err     error // for after the buffer
	invite  bool  // the client waits for 100 Continue
	intake  intake
	waiting time.Time // since when a read has; zero if none does
	arrived sync.Cond
}

func newBody(s *stream, invite bool) *body {
	b := &body{conn: s.conn, id: s.id, left: s.request.BodyLength, invite: invite, intake: intake{window: streamIntake}}
	b.arrived.L = &s.conn.mu
	return b
}

func (b *body) Read(p []byte) (int, error) {
	c := b.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if b.invite && b.err == nil {
		b.invite = false
		c.queue.addHead(b.id, appendStatus(nil, http.StatusContinue), false)
		c.flushSoon()
	}
	// The last bytes wait for the stream's end, lest upstream take a body for whole that then proves too long.
	for b.err == nil && (b.buffer.Len() == 0 || b.left == 0 && b.buffer.Len() <= len(p)) {
		b.waiting = time.Now()
		b.arrived.Wait()
		b.waiting = time.Time{}
	}
	n, _ := b.buffer.Read(p)
	c.free(&c.intake, 0, n)
	if b.err == nil {
		c.free(&b.intake, b.id, n)
	}
	if b.buffer.Len() > 0 {
		return n, nil
	}
	return n, b.err
}

// Interrupt ends a read that is waiting, and fails later ones.
func (b *body) Interrupt() {
	b.conn.mu.Lock()
	defer b.conn.mu.Unlock()
	b.discard(errAnswered)
}

// discard drops what is unread and what is yet to come. It needs mu.
func (b *body) discard(cause error) {
	if b.err == nil || b.buffer.Len() > 0 {
		b.err = cause
	}
	b.conn.free(&b.conn.intake, 0, b.buffer.Len())
	b.buffer = bytes.Buffer{}
	b.arrived.Broadcast()
}

// takeData needs mu.
func (c *Conn) takeData(f *http2.DataFrame) error {
	size := int(f.Length)
	switch {
	case c.unopened(f.StreamID):
		return errProto
	case size > c.intake.window:
		return http2.ConnectionError(http2.ErrCodeFlowControl)
	}
	c.intake.window -= size
	kept, err := c.deliver(f)
	c.free(&c.intake, 0, size-kept)
	switch {
	case err != nil:
		return err
	case kept > 0:
		c.budget.refund(frameCost)
	case !f.StreamEnded():
		return c.budget.spend(frameCost)
	}
	return nil
}

// deliver gives a frame's data to its stream, and says how much that keeps.
func (c *Conn) deliver(f *http2.DataFrame) (kept int, err error) {
	s, data := c.find(f.StreamID), f.Data()
	switch {
	case s == nil && c.mayBeInFlight(f.StreamID):
		if f.StreamEnded() {
			err = c.budget.spend(frameCost)
		}
		return 0, err
	case s == nil || !s.receiving:
		return 0, http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeStreamClosed}
	case s.body == nil && len(data) > 0:
		return 0, http2.StreamError{StreamID: f.StreamID, Code: http2.ErrCodeProtocol}
	case s.body != nil:
		kept, err = s.body.add(data, int(f.Length))
	}
	if err == nil && f.StreamEnded() {
		err = s.endReceiving()
	}
	return kept, err
}

// add takes the data of a frame of so many bytes, padding included.
func (b *body) add(data []byte, size int) (kept int, err error) {
	switch {
	case size > b.intake.window:
		return 0, http2.StreamError{StreamID: b.id, Code: http2.ErrCodeFlowControl}
	case b.left >= 0 && int64(len(data)) > b.left:
		return 0, http2.StreamError{StreamID: b.id, Code: http2.ErrCodeProtocol}
	case b.left >= 0:
		b.left -= int64(len(data))
	}
	b.intake.window -= size
	if b.err != nil {
		return 0, nil
	}
	b.conn.free(&b.intake, b.id, size-len(data))
	if len(data) > 0 {
		b.buffer.Write(data)
		b.arrived.Broadcast()
	}
	return len(data), nil
}

// endReceiving follows the client's END_STREAM. It needs mu.
func (s *stream) endReceiving() error {
	if b := s.body; b != nil {
		switch {
		case b.left > 0 && s.refused:
			// curl ends a refused upload short. Failing the read at once would cut the response that says why.
			time.AfterFunc(refusalGrace, b.Interrupt)
		case b.left > 0:
			return http2.StreamError{StreamID: s.id, Code: http2.ErrCodeProtocol}
		case b.err == nil:
			b.err = io.EOF
		}
		b.arrived.Broadcast()
	}
	s.receiving, s.closed = false, s.sent
	return nil
}

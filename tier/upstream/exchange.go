package upstream

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"syscall"
)

// exchange is one request and its response on one connection. It is the response's Body.
type exchange struct {
	response Response
	pool     *Pool
	ctx      context.Context
	conn     *conn
	buffers  *buffers // the reading goroutine's alone
	upload   *upload
	unwatch  func() bool // nil when ctx cannot be cancelled

	framing framing
	left    int64     // bytes that the body still owes; -1 when unknown
	chunks  io.Reader // for a chunked body
	err     error     // what Read returns from now on

	// ended is won by whoever disposes of conn. Close may run while Read takes
	// the last byte: without it, Close could shut a connection that Read had
	// just returned to the pool and another request had taken.
	ended atomic.Bool
}

// exchange runs req on c, which it owns from then on.
func (p *Pool) exchange(ctx context.Context, c *conn, req *Request) (*Response, *Failure) {
	e := &exchange{pool: p, ctx: ctx, conn: c}
	c.received = 0
	c.socket.watch(ctx, cmp.Or(req.ReceiveTimeout, p.options.ReceiveTimeout), now())
	if ctx.Done() != nil {
		e.unwatch = context.AfterFunc(ctx, c.abortFunc)
	}
	sent, err := e.send(req)
	// Taken after the wait for the response, it is the buffer that was used last, and is still in the processor's cache.
	e.buffers = bufferPool.Get().(*buffers)
	e.buffers.text.R.Reset(c)
	if err != nil {
		c.readErr = err
	} else {
		err = e.receive(req)
	}
	if err == nil {
		return &e.response, nil
	}
	failure := e.explain(err, "head")
	failure.Sent = sent
	if errors.Is(err, errSurplus) {
		p.noteSurplus()
	}
	// What is no status line may be the late surplus of the response before.
	lateSurplus := failure.Cause == Malformed && errors.Is(err, ErrNotHTTP) && req.Replayable()
	if c.reused && (failure.Cause == Closed && c.received == 0 || lateSurplus) {
		failure.Unread = errors.Is(failure.Err, syscall.ECONNRESET) || c.hasUnacknowledged()
		failure.Err = fmt.Errorf("%w: %w", ErrStale, failure.Err)
	}
	if p.options.ToPeer {
		c.abort() // after a plain close the kernel still delivers the request, which a paused peer would carry out
	}
	e.Close()
	e.buffers.release()
	return nil, failure
}

func (e *exchange) send(req *Request) (sent bool, err error) {
	room := requestPool.Get().(*[]byte)
	defer requestPool.Put(room)
	out := req.appendHead((*room)[:0], e.pool.options.IdleTimeout > 0)
	var body io.Reader
	length := req.BodyLength
	switch {
	case req.kept() != nil:
		body = bytes.NewReader(req.kept())
	case req.streamed():
		body = req.Body
	case len(req.Content) > inlineContent:
		body, length = bytes.NewReader(req.Content), int64(len(req.Content))
	default:
		out = append(out, req.Content...)
	}
	*room = out
	sent, err = e.conn.send(out, body == nil)
	if err == nil && body != nil {
		e.upload = startUpload(e.conn, body, length, req.Uploaded)
	}
	return sent, err
}

func (e *exchange) receive(req *Request) error {
	h, err := e.finalHead(req)
	if err != nil {
		return err
	}
	e.response = Response{Status: h.status, Length: -1, Body: e, exchange: e, Source: e.pool.options.Address}
	if h.status == http.StatusSwitchingProtocols {
		return e.switchProtocols(req, &h)
	}
	e.framing, err = h.framing(req.Method)
	if err != nil {
		return err
	}
	if !e.pool.options.ToPeer && (signsInConnection(req.Header, "Authorization") || signsInConnection(h.fields, "WWW-Authenticate")) {
		e.framing.reusable = false
	}
	e.response.Header, e.response.Length, e.left = h.endToEnd(), e.framing.length, e.framing.length
	if h.status == http.StatusPartialContent {
		size, err := checkPartial(req.Header, e.response.Header, e.framing.length)
		if err != nil {
			return err
		}
		e.left = max(e.left, size)
	}
	e.response.Arrived = e.framing.delimiter == byLength && e.left <= int64(e.buffers.text.R.Buffered())
	e.response.Begun = e.framing.delimiter == byLength && e.buffers.text.R.Buffered() > 0
	e.conn.socket.since = 0
	if e.framing.delimiter == noBody {
		e.finish()
	}
	return nil
}

func (e *exchange) finalHead(req *Request) (head, error) {
	_, mostInterim := e.pool.options.headLimits()
	for range mostInterim + 1 {
		e.limitFields()
		h, err := readHead(&e.buffers.text)
		err = e.endFields(err)
		if err != nil || h.status >= 200 || h.status == http.StatusSwitchingProtocols {
			return h, err
		}
		if h.status != http.StatusContinue && req.Interim != nil {
			req.Interim(h.status, h.endToEnd())
		}
	}
	return head{}, fmt.Errorf("more than %d interim responses", mostInterim)
}

func (e *exchange) consumed() int64 { return e.conn.received - int64(e.buffers.text.R.Buffered()) }

// limitFields bounds the head or the trailer that comes next, until endFields.
func (e *exchange) limitFields() {
	size, _ := e.pool.options.headLimits()
	e.conn.limit = e.consumed() + size
}

func (e *exchange) endFields(err error) error {
	if err == nil && e.consumed() > e.conn.limit {
		err = errHeadTooLarge
	}
	e.conn.limit = 0
	return err
}

// explain names the cause of err. When the connection failed, that is the
// cause, and not what a parser made of the fragment before.
func (e *exchange) explain(err error, part string) *Failure {
	cause, broken := Malformed, e.conn.readErr
	switch {
	case e.ctx.Err() != nil:
		cause, err = BadRequest, e.ctx.Err()
	case e.upload != nil && e.upload.fault() != nil:
		cause, err = BadRequest, e.upload.fault()
	case broken == nil, errors.Is(err, ErrNotHTTP) && e.conn.received > int64(len("HTTP/1.1 200")):
		// The response is at fault, however the connection went on.
	case errors.Is(broken, errHeadTooLarge):
		err = broken
	case errors.Is(broken, ErrClientStalled):
		cause, err = BadRequest, broken
	case errors.Is(broken, errTimedOut), errors.Is(broken, errGivenUp):
		cause, err = ReceiveTimeout, fmt.Errorf("waiting for the %s: %w", part, broken)
	default:
		cause, err = Closed, fmt.Errorf("before the end of the %s: %w", part, unexpected(broken))
		if e.upload != nil {
			cause, err = e.upload.explainHangUp(err)
		}
	}
	return &Failure{Cause: cause, Err: err, Sent: true}
}

// unexpected keeps io.EOF out of a Failure, where errors.Is would take it for a clean end.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// detach reports whether the connection is now the caller's alone: Close has
// not taken it, and a cancellation neither has shut it nor will.
func (e *exchange) detach() bool {
	return e.ended.CompareAndSwap(false, true) && (e.unwatch == nil || e.unwatch())
}

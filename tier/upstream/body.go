package upstream

import (
	"errors"
	"io"
	"syscall"

	"tiercache/tier/dechunk"
)

var (
	errBodyClosed  = errors.New("the body was closed")
	errNotTheRange = errors.New("the body's size disagrees with the Content-Range")
	errNoTLSClose  = errors.New("TLS ended without a closing alert")
)

var crlf = []byte("\r\n")

// Read returns what has arrived without waiting to fill p. After a cancellation
// its error is a BadRequest that wraps the context's.
func (e *exchange) Read(p []byte) (n int, err error) {
	switch {
	case e.err != nil:
		return 0, e.err
	case e.ended.Load():
		err = errBodyClosed
	case len(p) == 0:
		return 0, nil
	case e.framing.delimiter == byLength:
		n, err = e.readSized(p)
	default:
		n, err = e.readUnsized(p)
	}
	switch err {
	case nil:
		return n, nil
	case io.EOF: //nolint:errorlint // only the bare value is a clean end
		e.finish()
	default:
		e.fail(err)
	}
	if n > 0 {
		return n, nil
	}
	return 0, e.err
}

// readSized reads straight into p when the buffer is empty and p is larger.
func (e *exchange) readSized(p []byte) (int, error) {
	n, err := e.buffers.text.R.Read(p[:min(int64(len(p)), e.left)])
	e.left -= int64(n)
	if e.left == 0 {
		return n, io.EOF
	}
	return n, unexpected(err)
}

func (e *exchange) readUnsized(p []byte) (n int, err error) {
	if e.framing.delimiter == byChunks {
		n, err = e.readChunks(p)
	} else {
		n, err = e.buffers.text.R.Read(p)
		if errors.Is(err, io.EOF) {
			err = e.checkClose()
		}
	}
	if e.left < 0 {
		return n, err
	}
	e.left -= int64(n)
	if e.left < 0 || e.left > 0 && errors.Is(err, io.EOF) {
		return 0, errNotTheRange
	}
	return n, err
}

// checkClose returns io.EOF if the end of the stream was meant as the end of the body.
func (e *exchange) checkClose() error {
	if e.conn.secure && e.conn.socket.sawEOF {
		e.conn.readErr = errNoTLSClose // RFC 9112 section 9.8
	}
	if e.upload != nil {
		// The kernel reports a reset once. If the uploader's write got it, our
		// read saw a plain end; so let that write return, and ask.
		e.conn.close()
		e.upload.stop()
		if e.upload.reset.Load() {
			e.conn.readErr = syscall.ECONNRESET
		}
	}
	return e.conn.readErr
}

func (e *exchange) readChunks(p []byte) (n int, err error) {
	in := e.buffers.text.R
	if e.chunks == nil {
		e.chunks = dechunk.NewReader(in)
	}
	n, err = e.chunks.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	if next, _ := in.Peek(min(in.Buffered(), len(crlf))); n > 0 && string(next) != string(crlf) {
		return n, nil // data does not wait for trailers
	}
	e.limitFields()
	_, err = readFields(&e.buffers.text, nil) // trailers are not passed on
	err = e.endFields(err)
	if err != nil {
		return n, unexpected(err)
	}
	return n, io.EOF
}

// finish follows the last byte of a whole body.
func (e *exchange) finish() {
	e.err = io.EOF
	surplus := e.buffers.text.R.Buffered() > 0
	e.buffers.release()
	e.buffers, e.chunks = nil, nil
	if e.upload != nil && !e.upload.settled() {
		return // it may go on until Close
	}
	c := e.conn
	if !e.detach() {
		return
	}
	state := c.probe()
	if surplus || errors.Is(state, errSurplus) {
		e.pool.noteSurplus()
	}
	if surplus || state != nil || !e.framing.reusable || e.pool.options.IdleTimeout <= 0 {
		c.close()
		return
	}
	c.socket.ctx, c.socket.upload = nil, nil
	e.pool.put(c)
}

func (e *exchange) fail(err error) {
	if e.ended.Load() {
		e.err = &Failure{Cause: BadRequest, Err: errBodyClosed, Sent: true}
	} else {
		e.err = e.explain(err, "body")
	}
	e.abandon()
	e.buffers.release()
	e.buffers, e.chunks = nil, nil
}

func (e *exchange) abandon() {
	if e.detach() {
		e.conn.close()
	}
}

// Close gives up the connection unless the body was read to its end. It may be
// called more than once, and while a Read is blocked, which then fails.
//
// Once it returns, no further read of the Request's Body begins. A read that is
// already blocked is interrupted and waited for if that Body is an Interrupter.
// If not, Close waits a moment and leaves it: it fills only a buffer of its own,
// which is thrown away, but the Body's owner must unblock it, and must not use
// the Body or what lies beneath it for anything else until it has returned.
func (e *exchange) Close() error {
	e.abandon()
	if e.upload != nil {
		e.upload.stop()
	}
	return nil
}

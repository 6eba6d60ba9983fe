package front

import (
	"errors"
	"net/http"
	"strconv"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/upstream"
)

var errWrongLength = errors.New("the body is not as long as its head says")

// response writes an HTTP/1 response. It is a message.Responder.
type response struct {
	conn      *conn
	body      *body // the request's
	head, old bool  // the request was a HEAD; was HTTP/1.0
	last      bool  // the client has said that it will send no other
	closing   bool
	keepAlive time.Duration
	lastWrite time.Time

	pending  []byte // not yet sent
	left     int64  // of the body; -1 when unknown
	chunked  bool
	upgraded bool
}

func (r *response) reset(c *conn) {
	*r = response{conn: c, pending: r.pending[:0], keepAlive: c.server.env.HeadTimeout}
	if c.server.env.Peer {
		r.keepAlive = peerKeepAlive
	}
}

func (r *response) SetKeepAlive(d time.Duration) { r.keepAlive = d }

func (r *response) Interim(status int, fields header.List) {
	if r.old {
		return
	}
	if r.body != nil {
		r.body.writing.Lock()
		defer r.body.writing.Unlock()
	}
	// A failure shows again when the response is written.
	_ = r.conn.send(append(fields.AppendTo(appendStatusLine(nil, status)), "\r\n"...), nil, 0)
}

func (r *response) Start(status int, lines []byte, length int64) {
	if r.body != nil {
		r.body.writing.Lock()
		r.body.started = true
		r.body.writing.Unlock()
		r.closing = r.closing || !r.body.ended.Load()
	}
	b := append(appendStatusLine(r.pending, status), lines...)
	b = append(b, r.conn.altSvc...)
	bodiless := status < 200 || status == http.StatusNoContent || status == http.StatusNotModified
	switch {
	case bodiless:
	case length >= 0:
		b = append(strconv.AppendInt(append(b, "Content-Length: "...), length, 10), "\r\n"...)
	case r.head:
	case r.old:
		r.closing = true
	default:
		b, r.chunked = append(b, "Transfer-Encoding: chunked\r\n"...), true
	}
	r.left = length
	if bodiless || r.head {
		r.left = 0
	}
	r.closing = r.closing || r.last || r.keepAlive == 0 || r.conn.server.draining.Load()
	switch {
	case status == http.StatusSwitchingProtocols:
	case r.closing:
		b = append(b, "Connection: close\r\n"...)
	case r.old:
		b = append(b, "Connection: keep-alive\r\n"...)
	}
	r.pending = append(b, "\r\n"...)
}

func appendStatusLine(b []byte, status int) []byte {
	if status == http.StatusOK {
		return append(b, "HTTP/1.1 200 OK\r\n"...)
	}
	b = strconv.AppendInt(append(b, "HTTP/1.1 "...), int64(status), 10)
	return append(append(append(b, ' '), http.StatusText(status)...), "\r\n"...)
}

func (r *response) Flush() error {
	if len(r.pending) == 0 {
		return nil
	}
	return r.send(nil, 0)
}

func (r *response) send(p []byte, flags int) error {
	err := r.conn.send(r.pending, p, flags)
	r.pending = r.pending[:0]
	return err
}

// open accounts for n more bytes of body, and frames them.
func (r *response) open(n int) error {
	if r.left >= 0 {
		r.left -= int64(n)
		if r.left < 0 {
			return errWrongLength
		}
	}
	if r.chunked {
		r.pending = append(strconv.AppendInt(r.pending, int64(n), 16), "\r\n"...)
	}
	return nil
}

func (r *response) Write(p []byte) error {
	if len(p) == 0 {
		return nil
	}
	if err := r.open(len(p)); err != nil {
		return err
	}
	if !r.chunked {
		return r.send(p, 0)
	}
	// Some clients show a chunk only once its closing CRLF has come.
	if len(p) <= copyLimit {
		r.pending = append(append(r.pending, p...), "\r\n"...)
		return r.Flush()
	}
	if err := r.send(p, moreFollows); err != nil {
		return err
	}
	r.pending = append(r.pending, "\r\n"...)
	return r.Flush()
}

func (r *response) SendChunk(chunk store.Chunk, off, n int) (int, error) {
	if r.conn.secure || r.chunked {
		return copyChunk(r, chunk, off, n)
	}
	if r.left >= 0 && int64(n) > r.left {
		return 0, errWrongLength
	}
	// The head is sent by itself. Held back for the body, it has BBR pace the rest by timers, which costs more than a packet.
	if err := r.Flush(); err != nil {
		return 0, err
	}
	sent, err := r.conn.sendFile(chunk, off, n)
	if r.left >= 0 {
		r.left -= int64(sent)
	}
	return sent, err
}

func (r *response) Upgrade() (upstream.Tunnel, error) {
	r.upgraded = true
	if err := r.Flush(); err != nil {
		return nil, err
	}
	r.conn.sending.tunneled.Store(true)
	return tunnel{r.conn}, r.conn.tcp.SetDeadline(time.Time{})
}

// finish ends the response and says what becomes of the connection.
func (r *response) finish(err error) step {
	bodyRead := r.body == nil || r.body.close()
	if r.upgraded {
		return hangUp
	}
	if err == nil && r.left > 0 {
		err = errWrongLength
	}
	if err == nil && r.chunked {
		r.pending = append(r.pending, "0\r\n\r\n"...)
	}
	if err != nil || r.Flush() != nil {
		if r.left < 0 && !r.chunked {
			_ = r.conn.tcp.SetLinger(0) // a clean close would pass for the end of the body
		}
		return hangUp
	}
	if r.last && r.body == nil && !r.conn.secure && r.conn.input.Buffered() == 0 {
		return hangUp // no more input can come to reset the response away
	}
	if r.closing || !bodyRead {
		return hangUpGently
	}
	r.lastWrite = time.Now()
	return awaitRequest
}

// tunnel is a client connection after an upgrade. Its input may already hold early bytes.
type tunnel struct{ conn *conn }

func (t tunnel) Read(p []byte) (int, error)  { return t.conn.input.Read(p) }
func (t tunnel) Write(p []byte) (int, error) { return t.conn.stream.Write(p) }
func (t tunnel) CloseWrite() error           { return t.conn.CloseWrite() }
func (t tunnel) Close() error                { return t.conn.tcp.Close() }

var _ message.Responder = (*response)(nil)

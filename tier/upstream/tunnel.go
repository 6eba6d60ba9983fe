package upstream

import (
	"bytes"
	"crypto/tls"
	"errors"
	"io"
)

// switchProtocols hands the connection over. Neither the context nor a timeout applies to it any more.
func (e *exchange) switchProtocols(req *Request, h *head) error {
	protocol := h.fields.Joined("Upgrade")
	switch {
	case req.Upgrade == "":
		return errors.New("a 101 to a request without Upgrade")
	case protocol == "":
		return errors.New("a 101 without Upgrade")
	case e.upload != nil && !e.upload.settled():
		return errors.New("a 101 before the end of the request")
	case !e.detach():
		return e.ctx.Err()
	}
	s := &e.conn.socket
	s.reads.clear()
	s.writes.clear()
	s.detached, s.ctx = true, nil
	early, _ := e.buffers.text.R.Peek(e.buffers.text.R.Buffered())
	e.response.Tunnel = &tunnel{conn: e.conn, early: bytes.Clone(early)}
	e.response.Header, e.response.Upgrade = h.endToEnd(), protocol
	e.buffers.release()
	e.buffers, e.err = nil, io.EOF
	return nil
}

type tunnel struct {
	conn  *conn
	early []byte // arrived with the 101
}

func (t *tunnel) Read(p []byte) (int, error) {
	if len(t.early) == 0 {
		return t.conn.stream.Read(p)
	}
	n := copy(p, t.early)
	t.early = t.early[n:]
	return n, nil
}

func (t *tunnel) Write(p []byte) (int, error) { return t.conn.stream.Write(p) }

func (t *tunnel) Close() error {
	t.conn.close()
	return nil
}

func (t *tunnel) CloseWrite() error {
	if secure, ok := t.conn.stream.(*tls.Conn); ok {
		if err := secure.CloseWrite(); err != nil {
			return err
		}
	}
	return t.conn.tcp.CloseWrite()
}

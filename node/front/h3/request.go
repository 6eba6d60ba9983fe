package h3

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/qpack"
	"github.com/quic-go/quic-go"

	"tiercache/node/front/heads"
	"tiercache/tier/header"
)

// bodyPatience is how long a request that may have a body, and states no length, is given to show whether it has.
const bodyPatience = time.Second

// stream is one request and its response. It is a message.Responder.
type stream struct {
	conn    *conn
	quic    *quic.Stream
	frames  frameReader
	request heads.Request
	text    heads.Arena
	body    *body // nil unless the request has one

	sendingHead sync.Mutex // orders interim responses with the final one
	started     bool
	ended       atomic.Bool // the response is whole

	// The handler's own.
	isHead  bool
	waited  time.Duration   // for the client to take the response
	pending []byte          // not yet sent
	left    int64           // of the response's body; -1 when unknown
	ctx     context.Context // made at the first Watch
}

func (c *conn) serveStream(accepted *quic.Stream) {
	s := &stream{conn: c, quic: accepted, frames: frameReader{source: accepted}}
	defer c.noteStreamEnded()
	defer accepted.ReleaseStreamCredit() // only now, so that cancelling streams buys a client no more work
	defer s.survivePanic()
	if err := s.readRequest(); err != nil {
		s.refuse(err)
		return
	}
	c.noteServing(1)
	defer c.noteServing(-1)
	r := &s.request
	r.Proto, r.Port = "3", c.quic.LocalAddr().(*net.UDPAddr).Port
	r.Remote = c.quic.RemoteAddr().(*net.UDPAddr).AddrPort().Addr().Unmap() // it may change during a connection
	s.finish(c.options.Serve(r, s))
}

func (s *stream) survivePanic() {
	if cause := recover(); cause != nil {
		s.conn.options.Panicked(cause)
		s.reset(codeInternal)
	}
}

func (s *stream) refuse(cause error) {
	s.conn.closeIfAtFault(cause)
	if errors.Is(cause, errMalformed) {
		s.reset(codeMessage)
	} else {
		s.reset(codeIncomplete)
	}
}

func (s *stream) reset(code quic.StreamErrorCode) {
	s.quic.CancelRead(code)
	s.quic.CancelWrite(code)
}

func (s *stream) readRequest() error {
	_ = s.quic.SetReadDeadline(time.Now().Add(s.conn.options.HeadTimeout))
	h := heads.Builder{Request: &s.request, Text: &s.text, Room: s.conn.options.MaxHead}
	if err := s.readFields(&h); err != nil {
		return err
	}
	s.isHead = h.Method == http.MethodHead
	b, ended := &body{stream: s, invite: h.Invites}, false
	if !h.StatesLength && !h.Invites && !h.TooLong && !h.Malformed {
		err := b.awaitFirstData()
		ended = errors.Is(err, io.EOF)
		if err != nil && !ended {
			return err
		}
	}
	if !h.Complete(ended) {
		return errMalformed
	}
	if h.BodyLength != 0 {
		b.left = h.BodyLength
		s.body, s.request.Body = b, b
	}
	return nil
}

func (s *stream) readFields(h *heads.Builder) error {
	kind, err := s.frames.next()
	switch {
	case err != nil:
		return err
	case kind != frameHeaders:
		return connectionError(codeFrameUnexpected)
	case s.frames.left > int64(2*s.conn.options.MaxHead):
		h.TooLong = true
		return nil
	}
	block, err := io.ReadAll(&s.frames)
	if err != nil {
		return err
	}
	for decode := qpack.NewDecoder().Decode(block); !h.TooLong && !h.Malformed; {
		f, err := decode()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return connectionError(codeDecompression)
		}
		h.Take(header.Field{Name: f.Name, Value: f.Value}, heads.WellFormed(f.Name, f.Value))
	}
	return nil
}

// awaitFirstData gives io.EOF if the request has no body. Unlike in HTTP/2 the head does not say, and the stream's end may come in a later packet.
func (b *body) awaitFirstData() error {
	s := b.stream
	if s.request.Method != http.MethodGet && !s.isHead {
		_ = s.quic.SetReadDeadline(time.Now().Add(bodyPatience))
		if _, err := s.quic.Peek(make([]byte, 1)); errors.Is(err, os.ErrDeadlineExceeded) {
			return nil
		}
		_ = s.quic.SetReadDeadline(time.Now().Add(s.conn.options.HeadTimeout))
	}
	return b.awaitData()
}

package front

import (
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"tiercache/tier/dechunk"
	"tiercache/tier/header"
)

const maxTrailers = 8 << 10

var (
	errBodyClosed  = errors.New("the request has been answered")
	errBadTrailer  = errors.New("a trailer is malformed")
	errLongTrailer = errors.New("the trailers are too long")
)

// body is a request body. Upstream's uploader may read it from another goroutine
// while the response is already being written.
type body struct {
	conn  *conn
	ended atomic.Bool

	mu      sync.Mutex // held while reading
	source  io.Reader
	left    int64 // -1 when chunked
	invite  bool  // the client waits for 100 Continue
	err     error
	closing atomic.Bool
	halt    sync.Once

	writing sync.Mutex // orders 100 Continue with the response
	started bool
}

func newBody(c *conn, length int64, invite bool) *body {
	b := &body{conn: c, source: c.input, left: length, invite: invite}
	if length < 0 {
		b.source = dechunk.NewReader(c.input)
	}
	return b
}

func (b *body) Read(p []byte) (n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil {
		return 0, b.err
	}
	// The deadline is set before closing is read; Interrupt does the opposite, so one of the two ends the wait.
	_ = b.conn.tcp.SetReadDeadline(time.Now().Add(b.conn.server.env.StallTimeout))
	if b.closing.Load() {
		return 0, errBodyClosed
	}
	b.sendInvitation()
	if b.left >= 0 {
		p = p[:min(int64(len(p)), b.left)]
	}
	n, err = b.source.Read(p)
	switch {
	case b.left < 0 && errors.Is(err, io.EOF):
		err = b.skipTrailers()
	case b.left < 0:
	case int64(n) == b.left:
		err = io.EOF
	case errors.Is(err, io.EOF):
		err = io.ErrUnexpectedEOF
	default:
		b.left -= int64(n)
	}
	if errors.Is(err, io.EOF) && b.conn.server.env.Peer && b.conn.hasHungUp() {
		n, err = 0, io.ErrUnexpectedEOF // see isAbandonedWrite; without its end, upstream does not act on it
	}
	b.err = err
	if errors.Is(err, io.EOF) {
		b.ended.Store(true)
	}
	return n, err
}

func (b *body) sendInvitation() {
	if !b.invite {
		return
	}
	b.invite = false
	b.writing.Lock()
	defer b.writing.Unlock()
	if !b.started {
		_ = b.conn.send([]byte("HTTP/1.1 100 Continue\r\n\r\n"), nil, 0) // the read that follows fails too
	}
}

func (b *body) skipTrailers() error {
	for read := 0; read < maxTrailers; {
		line, err := b.conn.input.ReadSlice('\n')
		if err != nil {
			return io.ErrUnexpectedEOF
		}
		if string(line) == "\r\n" {
			return io.EOF
		}
		// Anything but a field may be what another parser takes for the next request.
		field, ended := strings.CutSuffix(string(line), "\r\n")
		if name, value, found := strings.Cut(field, ":"); !ended || !found || !header.ValidName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return errBadTrailer
		}
		read += len(line)
	}
	return errLongTrailer
}

// Interrupt ends a read that is waiting, and fails later ones.
func (b *body) Interrupt() {
	// Once, so that no late call can undo close and end the connection's next request.
	b.halt.Do(func() {
		b.closing.Store(true)
		if !b.ended.Load() {
			_ = b.conn.tcp.SetReadDeadline(longAgo)
		}
	})
}

// close waits out any read under way, and reports whether the whole body was read.
func (b *body) close() bool {
	b.Interrupt()
	b.mu.Lock()
	defer b.mu.Unlock()
	b.err = errBodyClosed
	_ = b.conn.tcp.SetReadDeadline(time.Time{})
	return b.ended.Load()
}

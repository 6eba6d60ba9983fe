package h3

import (
	"errors"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

var errAnswered = errors.New("the request has been answered")

// body is a request's. Another goroutine may read it while the response is being written.
type body struct {
	stream      *stream
	interrupted atomic.Bool

	mu      sync.Mutex // held while reading
	left    int64      // by its Content-Length; -1 without one
	invite  bool       // the client waits for 100 Continue
	trailed bool       // trailers have come
	stalled bool
	err     error
}

func (b *body) Read(p []byte) (n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil {
		return 0, b.err
	}
	s := b.stream
	// The deadline is set before the flag is read; Interrupt does the opposite, so one of the two ends the wait.
	_ = s.quic.SetReadDeadline(time.Now().Add(s.conn.options.StallTimeout))
	if b.interrupted.Load() {
		return 0, errAnswered
	}
	if b.invite {
		b.invite = false
		s.Interim(http.StatusContinue, nil)
	}
	n, b.err = b.read(p)
	b.stalled = errors.Is(b.err, os.ErrDeadlineExceeded) && !b.interrupted.Load()
	s.conn.closeIfAtFault(b.err)
	return n, b.err
}

func (b *body) read(p []byte) (int, error) {
	frames := &b.stream.frames
	switch err := b.awaitData(); {
	case errors.Is(err, io.EOF) && b.left > 0:
		return 0, io.ErrUnexpectedEOF
	case err != nil:
		return 0, err
	case b.left < 0:
		return frames.Read(p)
	case frames.left > b.left:
		return 0, errMalformed
	}
	n, err := frames.Read(p)
	b.left -= int64(n)
	if b.left > 0 {
		return n, err
	}
	// The last bytes wait for the stream's end, lest upstream take a body for whole that then proves too long.
	switch err := b.awaitData(); {
	case errors.Is(err, io.EOF):
		return n, io.EOF
	case err != nil:
		return 0, err
	}
	return 0, errMalformed
}

// awaitData moves on to a DATA frame that has bytes left. Trailers are dropped, as is done in HTTP/1.
func (b *body) awaitData() error {
	frames := &b.stream.frames
	for frames.left == 0 || b.trailed {
		kind, err := frames.next()
		switch {
		case err != nil:
			return err
		case b.trailed || kind != frameData && kind != frameHeaders:
			return connectionError(codeFrameUnexpected)
		}
		b.trailed = kind == frameHeaders
	}
	return nil
}

// discardRest follows a response that came before the upload's end. Chromium
// reads none until it has sent all, and waits for ever if it is told to stop.
func (b *body) discardRest() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.invite || b.stalled {
		return
	}
	options := b.stream.conn.options
	for moved := time.Now(); time.Since(moved) < options.StallTimeout; {
		_ = b.stream.quic.SetReadDeadline(time.Now().Add(time.Second))
		n, err := io.Copy(io.Discard, b.stream.quic)
		if !errors.Is(err, os.ErrDeadlineExceeded) || options.Draining() {
			return
		}
		if n > 0 {
			moved = time.Now()
		}
	}
}

// Interrupt ends a read that is waiting, and fails later ones.
func (b *body) Interrupt() {
	b.interrupted.Store(true)
	_ = b.stream.quic.SetReadDeadline(time.Unix(1, 0))
}

package upstream

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// clientTimeout bounds one read of a request's body. That wait is the
	// client's, so the receive timeout does not apply to it.
	clientTimeout = 60 * time.Second

	// stallAfter is the silence from which a client is told that it stalled.
	stallAfter = time.Second

	// uploadGrace is how long an uploader that is about to end is waited for.
	uploadGrace = 50 * time.Millisecond

	sizeLineRoom = 16
	maxUnsent    = 128 << 10
)

// Interrupter is a Request.Body whose reads can be ended from outside.
type Interrupter interface {
	// Interrupt makes a blocked Read, and any later one, return promptly.
	Interrupt()
}

// upload sends a request's body while the exchange waits for the response.
type upload struct {
	conn *conn
	body io.Reader
	done chan struct{}

	onDrained func() // may be nil

	progress atomic.Int64 // an instant; negated while the wait is for the client
	drained  atomic.Bool  // the body's last byte has been read
	complete atomic.Bool  // and written
	reset    atomic.Bool
	stopped  atomic.Bool
	failure  atomic.Pointer[error] // the body's own
	stopOnce sync.Once
}

type uploadBuffer [sizeLineRoom + bufferSize + len("\r\n0\r\n\r\n")]byte

var uploadBuffers = sync.Pool{New: func() any { return new(uploadBuffer) }}

// startUpload sends length bytes of body, or all of it in chunks when length is negative.
func startUpload(c *conn, body io.Reader, length int64, onDrained func()) *upload {
	u := &upload{conn: c, body: body, done: make(chan struct{}), onDrained: onDrained}
	u.progress.Store(int64(now()))
	c.socket.writes.clear()
	c.socket.upload = u
	// With megabytes queued in the kernel, a slow reader's progress would look like silence.
	_ = c.raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent)
	})
	go u.run(length)
	return u
}

func (u *upload) run(left int64) {
	defer close(u.done)
	buffer := uploadBuffers.Get().(*uploadBuffer)
	defer uploadBuffers.Put(buffer)
	for !u.stopped.Load() {
		u.progress.Store(-int64(now()))
		piece, last, err := u.next(buffer, left)
		u.progress.Store(int64(now()))
		if u.stopped.Load() {
			return
		}
		if err != nil {
			u.breakOff(err)
			return
		}
		if left > 0 {
			left -= int64(len(piece))
		}
		u.drained.Store(last)
		if last && u.onDrained != nil {
			u.onDrained()
		}
		if _, err := u.conn.stream.Write(piece); err != nil {
			u.reset.Store(errors.Is(err, syscall.ECONNRESET))
			return // a response may be waiting all the same
		}
		if last {
			u.progress.Store(int64(now()))
			u.complete.Store(true)
			return
		}
	}
}

// next reads once and returns the bytes to write.
func (u *upload) next(buffer *uploadBuffer, left int64) (piece []byte, last bool, err error) {
	data := buffer[sizeLineRoom : sizeLineRoom+bufferSize]
	if left > 0 {
		data = data[:min(left, bufferSize)]
	}
	n, err := u.body.Read(data)
	ended := err == io.EOF //nolint:errorlint // only the bare value is a clean end
	switch {
	case err != nil && !ended:
		return nil, false, unexpected(err)
	case left > 0 && ended && int64(n) < left:
		return nil, false, fmt.Errorf("%d bytes short: %w", left-int64(n), io.ErrUnexpectedEOF)
	case left > 0:
		return data[:n], int64(n) == left, nil
	}
	piece = data[:0]
	if n > 0 {
		var room [sizeLineRoom]byte
		line := append(strconv.AppendInt(room[:0], int64(n), 16), crlf...)
		piece = buffer[sizeLineRoom-len(line) : sizeLineRoom+n]
		copy(piece, line)
		piece = append(piece, crlf...)
	}
	if ended {
		piece = append(piece, "0\r\n\r\n"...)
	}
	return piece, ended, nil
}

// breakOff resets the connection, since a lenient server takes a plain close for the body's end.
func (u *upload) breakOff(err error) {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = ErrClientStalled
	}
	err = fmt.Errorf("the request's body broke off: %w", err)
	u.failure.Store(&err)
	_ = u.conn.tcp.SetLinger(0)
	u.conn.close()
}

// explainHangUp allows for a server that has tired of waiting for the client. That may also be
// why it hung up on one that only trickles; but it may as well have died, so neither is blamed.
func (u *upload) explainHangUp(err error) (Cause, error) {
	switch progress, onClient := u.state(); {
	case !onClient:
		return Closed, err
	case now()-progress >= stallAfter:
		return BadRequest, fmt.Errorf("%w until upstream hung up: %w", ErrClientStalled, err)
	}
	return Closed, fmt.Errorf("%w: %w", errAwaitingClient, err)
}

func (u *upload) fault() error {
	if err := u.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (u *upload) state() (progress instant, onClient bool) {
	progress = instant(u.progress.Load())
	return max(progress, -progress), progress < 0
}

// settled reports whether the whole body was sent. The response can overtake the
// return of the last write, so that write is given a moment.
func (u *upload) settled() bool {
	if !u.complete.Load() && u.drained.Load() {
		u.awaitBriefly()
	}
	return u.complete.Load()
}

// stop ends an upload whose connection is closed or no longer needed by it.
//
// The uploader may have seen stopped unset and be about to read, so setting it
// is not enough: stop waits until the uploader is gone or has long been in that read.
func (u *upload) stop() {
	u.stopOnce.Do(func() {
		u.stopped.Store(true)
		if interrupter, ok := u.body.(Interrupter); ok && !u.drained.Load() {
			interrupter.Interrupt()
			<-u.done
		} else {
			u.awaitBriefly()
		}
	})
}

func (u *upload) awaitBriefly() {
	select {
	case <-u.done:
	case <-time.After(uploadGrace):
	}
}

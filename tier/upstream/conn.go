package upstream

import (
	"errors"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"tiercache/tier/wire"
)

var errSurplus = errors.New("bytes arrived that nobody asked for")

// conn is one connection, owned by its pool or by one exchange.
type conn struct {
	socket socket
	tcp    *net.TCPConn
	raw    syscall.RawConn
	stream io.ReadWriter // the socket, or TLS over it
	secure bool
	closed atomic.Bool

	epoch     uint32
	reused    bool
	idleSince instant

	received int64 // in this exchange
	limit    int64 // of received while fields are read, else 0
	readErr  error // kept, since the line reader swallows errors

	sending sending
	scratch [1]byte

	// Bound once, since a method value is an allocation.
	abortFunc func()
	stepFunc  func(fd uintptr) bool
}

// sending is what send shares with step.
type sending struct {
	request []byte
	await   bool
	begun   bool
	written int
	err     error
}

func newConn(tcp *net.TCPConn, options *PoolOptions, epoch uint32) (*conn, error) {
	raw, err := tcp.SyscallConn()
	c := &conn{tcp: tcp, raw: raw, epoch: epoch}
	c.socket = socket{
		Conn: wire.NewConn(tcp, raw), options: options,
		reads: alarm{set: tcp.SetReadDeadline}, writes: alarm{set: tcp.SetWriteDeadline},
	}
	c.stream, c.abortFunc, c.stepFunc = &c.socket, c.abort, c.step
	return c, err
}

// close is safe from any goroutine. It sends no TLS alert, which could block.
func (c *conn) close() {
	c.tcp.Close()
	if !c.closed.Swap(true) {
		openConns.release()
	}
}

// abort resets the connection. A server may take a plain close for a half-close, and go on working.
func (c *conn) abort() {
	_ = c.tcp.SetLinger(0) // it fails only on a connection that is closed
	c.close()
}

func (c *conn) Read(p []byte) (n int, err error) {
	if c.readErr == nil && c.limit > 0 && c.received >= c.limit {
		c.readErr = errHeadTooLarge
	}
	if c.readErr != nil {
		return 0, c.readErr
	}
	n, c.readErr = c.stream.Read(p)
	c.received += int64(n)
	if n > 0 {
		return n, nil
	}
	return 0, c.readErr
}

// send writes a request and reports whether any of it may have left. A reused
// connection is first checked for having been closed or written to while idle.
//
// With await, send returns only when there is something to read, or the alarm
// rings. The check then costs no system call: it takes the place of the read
// that would have found the response not yet there.
func (c *conn) send(request []byte, await bool) (sent bool, err error) {
	if !c.reused {
		n, err := c.stream.Write(request)
		return n > 0 || c.secure, err
	}
	c.sending = sending{request: request, await: await}
	defer func() { c.sending = sending{} }()
	w := c.socket.begin()
	for {
		if err := c.socket.review(&w, &c.socket.reads); err != nil {
			return false, err
		}
		err := c.raw.Read(c.stepFunc)
		if c.sending.begun {
			c.socket.waited = w.quiet
			return c.sending.written > 0, c.sending.err // any other error meets the next read too
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return false, err
		}
		c.socket.reads.at, w.current = 0, now()
	}
}

// step is called by the poller, which waits for input and calls again when it returns false.
func (c *conn) step(fd uintptr) bool {
	s := &c.sending
	if s.begun {
		return true
	}
	s.begun = true
	switch _, err := wire.Read(int(fd), c.scratch[:]); {
	case err == syscall.EAGAIN: //nolint:errorlint // a bare errno
		s.written, s.err = c.stream.Write(s.request)
		if c.secure && s.err != nil {
			s.written = 1 // TLS does not tell how much of a record left
		}
	case err != nil:
		s.err = err
	case !c.secure:
		s.err = errSurplus
	default:
		s.err = io.EOF // under TLS, a record that comes while idle is the closing alert
	}
	return s.err != nil || !s.await
}

// probe reports what TLS has read ahead: nil for nothing, else errSurplus or the stream's end.
func (c *conn) probe() error {
	if !c.secure || c.readErr != nil {
		return c.readErr
	}
	c.socket.probing = true
	n, err := c.stream.Read(c.scratch[:])
	c.socket.probing = false
	switch {
	case n > 0:
		return errSurplus
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil
	}
	return err
}

// hasUnacknowledged reports whether some of what was written has not reached the server's kernel.
func (c *conn) hasUnacknowledged() bool {
	queued := 0
	_ = c.raw.Control(func(fd uintptr) { queued, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return queued > 0
}

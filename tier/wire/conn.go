package wire

import (
	"errors"
	"io"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// Conn is a TCP connection that moves its bytes by Read and Write, and waits as any other does.
// One goroutine may read while one writes.
type Conn struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is the call under way in one direction.
type transfer struct {
	p    []byte
	done int
	err  error
	step func(fd uintptr) bool // bound once, since a method value is an allocation
}

// NewConn wraps tcp, whose SyscallConn is raw.
func NewConn(tcp *net.TCPConn, raw syscall.RawConn) *Conn {
	c := &Conn{Conn: tcp, raw: raw}
	c.in.step, c.out.step = c.in.read, c.out.write
	return c
}

func (c *Conn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.in.p = p
	return c.finish("read", &c.in, c.raw.Read(c.in.step))
}

func (c *Conn) Write(p []byte) (int, error) {
	c.out.p = p
	return c.finish("write", &c.out, c.raw.Write(c.out.step))
}

func (t *transfer) read(fd uintptr) (finished bool) {
	t.done, t.err = Read(int(fd), t.p)
	afterRead()
	return t.err != unix.EAGAIN //nolint:errorlint // a bare errno
}

func (t *transfer) write(fd uintptr) (finished bool) {
	beforeWrite()
	for t.done < len(t.p) {
		n, errno := Write(int(fd), t.p[t.done:], nil, 0)
		t.done += n
		switch {
		case errno == unix.EAGAIN:
			return false
		case errno != 0:
			t.err = errno
			return true
		}
	}
	return true
}

// finish gives a call's outcome in the form that package net would.
func (c *Conn) finish(op string, t *transfer, waited error) (int, error) {
	done, err := t.done, t.err
	t.p, t.done, t.err = nil, 0, nil
	if waited != nil {
		err = errors.Unwrap(waited)
	}
	if err == nil || errors.Is(err, io.EOF) {
		return done, err
	}
	return done, &net.OpError{Op: op, Net: "tcp", Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: err}
}

package front

import (
	"errors"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	reapInterval = 250 * time.Millisecond
	// hurriedKeepAlive is what idle connections get while draining or short of memory or descriptors. It is
	// not zero, so that a busy client is told to leave in a response instead of racing a close.
	hurriedKeepAlive = time.Second
	// lingerTime is how long a closing connection reads on, so that unread input does not reset the last response away.
	lingerTime = 2 * time.Second
)

// Values of conn.idleSince other than a time.
const (
	busy   = 0
	reaped = -1
)

// reap closes connections that have been idle too long. One scan for all
// spares every request the cost of moving a timer.
func (s *Server) reap() {
	tick := time.NewTicker(reapInterval)
	defer tick.Stop()
	for {
		select {
		case <-s.stop:
			return
		case now := <-tick.C:
			hurried := s.starved.Swap(false) || s.draining.Load() || s.crowdedByFills() || s.env.Pressed != nil && s.env.Pressed()
			s.each(func(c *conn) {
				c.closeIfIdle(now, hurried)
				c.cutIfStalled(now)
			})
			s.findDeparted()
		}
	}
}

func (c *conn) rest(since time.Time, limit time.Duration) {
	c.idleLimit.Store(int64(limit))
	c.idleSince.Store(since.UnixNano())
}

// wake claims the connection for a request, unless the reaper was first.
func (c *conn) wake() bool { return c.idleSince.Swap(busy) != reaped }

func (c *conn) closeIfIdle(now time.Time, hurried bool) {
	since, limit := c.idleSince.Load(), time.Duration(c.idleLimit.Load())
	if hurried {
		limit = min(limit, hurriedKeepAlive)
	}
	switch idle := time.Duration(now.UnixNano() - since); {
	case since <= busy:
		return
	case idle > limit:
		if idle < c.server.env.StallTimeout && c.undelivered() > 0 {
			return // the client is still taking the last response
		}
	case c.secure || idle < hurriedKeepAlive || c.peekedAt == since:
		return
	default:
		c.peekedAt = since
		if !c.inputEnded() {
			return
		}
	}
	if c.idleSince.CompareAndSwap(since, reaped) {
		_ = c.tcp.SetReadDeadline(time.Unix(1, 0))
	}
}

// inputEnded reports whether all that is left to read is the client's FIN.
func (c *conn) inputEnded() (ended bool) {
	_ = c.raw.Control(func(fd uintptr) {
		n, _, err := unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK)
		ended = n == 0 && err == nil
	})
	return ended
}

// undelivered is how many written bytes the client has not acknowledged.
func (c *conn) undelivered() (n int) {
	_ = c.raw.Control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return n
}

// cut fails whatever the connection is doing. Only its own goroutine may close it, since that uses fd.
func (c *conn) cut() {
	c.severed.Store(true)
	if c.departure.watched.Load() {
		c.departure.cancel()
	}
	_ = c.tcp.SetLinger(0)
	_ = c.tcp.SetDeadline(time.Unix(1, 0))
	_ = c.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RD) })
}

// linger reads until the client closes, has had the whole response for a while, or stops taking it.
func (c *conn) linger() {
	_ = c.tcp.SetWriteDeadline(time.Now().Add(lingerTime))
	if c.severed.Load() || c.CloseWrite() != nil {
		return
	}
	for before, moved := 0, time.Now(); time.Since(moved) < c.server.env.StallTimeout; {
		_ = c.tcp.SetReadDeadline(time.Now().Add(lingerTime))
		_, err := io.Copy(io.Discard, struct{ io.Reader }{c.tcp})
		left := c.undelivered()
		if !errors.Is(err, os.ErrDeadlineExceeded) || left == 0 || c.severed.Load() {
			return
		}
		if left != before {
			before, moved = left, time.Now()
		}
	}
}

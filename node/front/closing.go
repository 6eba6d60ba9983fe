package front

import (
	"errors"
	"io"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/node/front/h3"
)

const (
	reapInterval = 250 * time.Millisecond
	// hurriedKeepAlive is what idle connections get while draining or short of memory or descriptors. It is
	// not zero, so that a busy client is told to leave in a response instead of racing a close.
	hurriedKeepAlive = time.Second
	// lingerTime is how long a closing connection reads on, so that unread input does not reset the last response away.
	lingerTime = 2 * time.Second
)

// Values of link.idleSince other than a time.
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
			s.each(func(l *link) {
				l.closeIfIdle(now, hurried)
				l.cutIfStalled(now)
				if streams := l.streams.Load(); streams != nil {
					streams.Look(now)
				}
			})
			s.eachQUICPort(func(p *h3.Port) { p.Look(now, hurried) })
			s.findDeparted()
		}
	}
}

func (l *link) rest(since time.Time, limit time.Duration) {
	l.idleLimit.Store(int64(limit))
	l.idleSince.Store(since.UnixNano())
}

// wake claims the connection for a request, unless the reaper was first.
func (l *link) wake() bool { return l.idleSince.Swap(busy) != reaped }

func (l *link) closeIfIdle(now time.Time, hurried bool) {
	since, limit := l.idleSince.Load(), time.Duration(l.idleLimit.Load())
	if hurried {
		limit = min(limit, hurriedKeepAlive)
	}
	switch idle := time.Duration(now.UnixNano() - since); {
	case since <= busy:
		return
	case idle > limit:
		if idle < l.server.env.StallTimeout && l.undelivered() > 0 {
			return // the client is still taking the last response
		}
		if l.peek() > 0 {
			return // a request has come, and it is this process that is late
		}
	case l.secure || idle < hurriedKeepAlive || l.peekedAt == since:
		return
	default:
		l.peekedAt = since
		if l.peek() != 0 {
			return
		}
	}
	if l.idleSince.CompareAndSwap(since, reaped) {
		_ = l.tcp.SetReadDeadline(longAgo)
	}
}

// peek gives 1 if input waits, 0 if all that is left to read is the client's FIN, and otherwise -1.
func (l *link) peek() int {
	n := -1
	_ = l.raw.Control(func(fd uintptr) { n, _, _ = unix.Recvfrom(int(fd), make([]byte, 1), unix.MSG_PEEK) })
	return n
}

// undelivered is how many written bytes the client has not acknowledged.
func (l *link) undelivered() (n int) {
	_ = l.raw.Control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	return n
}

// cut fails whatever the connection is doing. Only its own goroutine may close it, since that uses fd.
func (l *link) cut() {
	l.severed.Store(true)
	if l.departure.watched.Load() {
		l.departure.cancel()
	}
	_ = l.tcp.SetLinger(0)
	_ = l.tcp.SetDeadline(longAgo)
	_ = l.raw.Control(func(fd uintptr) { _ = unix.Shutdown(int(fd), unix.SHUT_RD) })
}

// linger reads until the client closes, has had the whole response for a while, or stops taking it.
func (l *link) linger() {
	_ = l.tcp.SetWriteDeadline(time.Now().Add(lingerTime))
	if l.severed.Load() || l.CloseWrite() != nil {
		return
	}
	for before, moved := 0, time.Now(); time.Since(moved) < l.server.env.StallTimeout; {
		_ = l.tcp.SetReadDeadline(time.Now().Add(lingerTime))
		_, err := io.Copy(io.Discard, struct{ io.Reader }{l.tcp})
		left := l.undelivered()
		if !errors.Is(err, os.ErrDeadlineExceeded) || left == 0 || l.severed.Load() {
			return
		}
		if left != before {
			before, moved = left, time.Now()
		}
	}
}

package front

import (
	"context"
	"errors"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// departure notices that an HTTP/1 client has gone while its request waits, when nobody reads its socket.
type departure struct {
	ctx     context.Context // made at the first Watch, and kept for the connection's later requests
	cancel  context.CancelFunc
	watched atomic.Bool // orders the two above with the reaper
}

// MayWait has nothing to do, since the request has the connection to itself.
func (*response) MayWait() {}

// Watch returns a context that ends when the client resets its connection.
func (r *response) Watch() context.Context {
	d := &r.conn.departure
	if d.ctx == nil {
		d.ctx, d.cancel = context.WithCancel(context.Background())
	}
	d.watched.Store(true)
	return d.ctx
}

// isAbandonedWrite finds a write that lay in the socket while this node was paused. Its peer has
// given up and may have sent it, and later ones, through another parent: it would undo those.
func (c *conn) isAbandonedWrite() bool {
	return c.server.env.Peer && !c.request.Safe() && c.hasHungUp()
}

func (l *link) hasHungUp() bool {
	socket := []unix.PollFd{{Fd: int32(l.fd), Events: unix.POLLRDHUP}}
	ready, err := unix.Poll(socket, 0)
	for errors.Is(err, unix.EINTR) {
		ready, err = unix.Poll(socket, 0)
	}
	return ready > 0
}

// findDeparted looks at every watched connection in one system call, so a request costs nothing but a flag.
func (s *Server) findDeparted() {
	// A client may close its own direction and still read. A peer does so only to leave.
	var events int16
	if s.env.Peer {
		events = unix.POLLRDHUP
	}
	// The lock keeps the descriptors from being closed, and so from being given to another connection.
	s.mu.Lock()
	defer s.mu.Unlock()
	var watched []*link
	var sockets []unix.PollFd
	for l := range s.links {
		if l.departure.watched.Load() {
			watched, sockets = append(watched, l), append(sockets, unix.PollFd{Fd: int32(l.fd), Events: events})
		}
	}
	if len(sockets) == 0 {
		return
	}
	_, _ = unix.Poll(sockets, 0) // after a failure, the next tick looks again
	for i, socket := range sockets {
		if l := watched[i]; socket.Revents != 0 {
			l.departure.watched.Store(false)
			l.departure.cancel()
			l.slot.release()
		}
	}
}

// slot is a connection's place under max_connections. A client that has gone gives it
// up at once, though its goroutine may still be leading a fetch for others.
type slot struct {
	open     *atomic.Int64
	released atomic.Bool
}

func (s *slot) release() {
	if !s.released.Swap(true) {
		s.open.Add(-1)
	}
}

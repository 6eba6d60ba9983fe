package front

import (
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/tier/peerproto"
)

// A write that waits says little about its reader: the kernel wakes a writer only when a third of the
// send buffer is free, which a slow client takes minutes over. So writes have no deadline. The send
// queue is looked at while they wait, and a client is cut when that has stood still for the stall limit.

const (
	looksPerStall = 8

	// peerPatience multiplies the limit for a live child. Its client's progress is hidden behind the
	// buffers of two connections, and the child itself hangs up when that client stalls.
	peerPatience = 60

	// maxUnsentFrames keeps an HTTP/2 connection's streams taking turns, and not waiting behind megabytes.
	maxUnsentFrames = 128 << 10
)

// sendWatch follows a connection's writes.
type sendWatch struct {
	writes   atomic.Uint32          // goes up as a write begins and as it ends, so it is odd during one
	slow     atomic.Bool            // a write has been seen to wait
	tunneled atomic.Bool            // the tunnel's own timeout applies
	peer     atomic.Pointer[string] // the node at the other end

	// Only the reaper touches these.
	seen     sendState
	lookedAt time.Time
	movedAt  time.Time
}

// sendState changes whenever the client takes bytes.
type sendState struct {
	writes uint32
	queued int
}

func (c *conn) sendState() sendState { return sendState{c.sending.writes.Load(), c.undelivered()} }

// cutIfStalled is the reaper's look at a connection.
func (c *conn) cutIfStalled(now time.Time) {
	w, limit := &c.sending, c.server.env.StallTimeout
	switch writes := w.writes.Load(); {
	case writes%2 == 0 || w.tunneled.Load():
		return
	case writes != w.seen.writes:
		w.seen, w.movedAt = sendState{writes: writes}, now
		return
	case now.Sub(w.lookedAt) < limit/looksPerStall:
		return
	}
	w.slow.Store(true)
	w.lookedAt = now
	if state := c.sendState(); state != w.seen {
		w.seen, w.movedAt = state, now
	}
	if still := now.Sub(w.movedAt); still >= peerPatience*limit || still >= limit && !c.leadsToLivePeer() {
		c.cut()
	}
}

func (c *conn) leadsToLivePeer() bool {
	name := c.sending.peer.Load()
	return name != nil && c.server.env.Alive(*name)
}

// notePeer learns from a peer's first request whose connection this is.
func (c *conn) notePeer() {
	if c.sending.peer.Load() == nil {
		name := strings.Clone(peerproto.ReadRequest(c.request.Header).From)
		c.sending.peer.Store(&name)
	}
}

// watchedConn lies beneath TLS, and shows its writes to the reaper.
type watchedConn struct {
	net.Conn
	watch *sendWatch
}

func (c watchedConn) Write(p []byte) (int, error) {
	c.watch.writes.Add(1)
	defer c.watch.writes.Add(1)
	return c.Conn.Write(p)
}

func (c *conn) limitUnsentFrames() {
	_ = c.raw.Control(func(fd uintptr) { // without it, streams merely take longer turns
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsentFrames)
	})
}

// streamWatch resets an HTTP/2 stream whose client grants it no window. While the connection's
// queue is moving, the stream may only be waiting for its turn, or for the client to reach its bytes.
type streamWatch struct {
	stream *stream

	mu      sync.Mutex
	timer   *time.Timer
	waiting bool
	seen    sendState
	movedAt time.Time
}

func (w *streamWatch) begin() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting, w.seen, w.movedAt = true, sendState{}, time.Now()
	if w.timer == nil {
		w.timer = time.AfterFunc(w.stream.stall/looksPerStall, w.look)
	} else {
		w.timer.Reset(w.stream.stall / looksPerStall)
	}
}

// end waits out a look, since a stream must not be touched once its handler has returned.
func (w *streamWatch) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waiting = false
	w.timer.Stop()
}

func (w *streamWatch) look() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.waiting {
		return
	}
	state := w.stream.conn.sendState()
	if state != w.seen && state.queued+w.seen.queued > 0 {
		w.movedAt = time.Now()
	}
	w.seen = state
	if time.Since(w.movedAt) < w.stream.stall {
		w.timer.Reset(w.stream.stall / looksPerStall)
		return
	}
	_ = w.stream.control.SetWriteDeadline(time.Unix(1, 0))
}

// sendWatched writes and flushes p. Each piece has the stall limit to itself.
func (s *stream) sendWatched(p []byte) (err error) {
	if s.sending == nil {
		s.sending = &streamWatch{stream: s}
	}
	for len(p) > 0 && err == nil {
		n := min(len(p), len(copyBuffer{}))
		s.sending.begin()
		_, err = s.w.Write(p[:n])
		if err == nil {
			err = s.control.Flush()
		}
		s.sending.end()
		p = p[n:]
	}
	return err
}

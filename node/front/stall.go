package front

import (
	"strings"
	"sync/atomic"
	"time"

	"tiercache/tier/header"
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

func (l *link) sendState() sendState { return sendState{l.sending.writes.Load(), l.undelivered()} }

// cutIfStalled is the reaper's look at a connection.
func (l *link) cutIfStalled(now time.Time) {
	w, limit := &l.sending, l.server.env.StallTimeout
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
	if state := l.sendState(); state != w.seen {
		w.seen, w.movedAt = state, now
	}
	if still := now.Sub(w.movedAt); still >= peerPatience*limit || still >= limit && !l.leadsToLivePeer() {
		l.cut()
	}
}

func (l *link) leadsToLivePeer() bool {
	name := l.sending.peer.Load()
	return name != nil && l.server.env.Alive(*name)
}

// notePeer learns from a peer's first request whose connection this is.
func (l *link) notePeer(request header.List) {
	if l.sending.peer.Load() == nil {
		name := strings.Clone(peerproto.ReadRequest(request).From)
		l.sending.peer.Store(&name)
	}
}

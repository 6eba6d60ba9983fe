package h2

import (
	"os"
	"time"

	"golang.org/x/net/http2"
)

// leastProgress is what a stream must be allowed to send within the stall limit.
const leastProgress = 32 << 10

// stall follows a stream's wait for credit.
type stall struct {
	since   time.Time // zero if its last write went whole
	sent    int       // since then
	waiting bool
}

func (s *stall) begin() {
	s.waiting = true
	if s.since.IsZero() {
		s.since, s.sent = time.Now(), 0
	}
}

func (s *stall) moved(n int, whole bool) {
	s.sent += n
	if whole || s.sent >= leastProgress {
		s.since = time.Time{}
	}
}

// watch is what Look saw last.
type watch struct {
	inlineID uint32
	backlog  uint64
	sent     uint64
}

// Look is the connection's timer, to be called a few times a second. It does not wait.
func (c *Conn) Look(now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return
	}
	c.relieveLoop()
	c.endStalledStreams(now)
	switch {
	case c.farewell.begun() && now.Sub(c.farewell.began) > farewellPatience:
		c.closeToNewStreams()
	case c.options.Draining():
		c.beginFarewell()
	}
	c.flushSoon()
}

// relieveLoop detaches a request that has held the loop since the last look, by a wait that it did not announce.
func (c *Conn) relieveLoop() {
	switch s := c.inline; {
	case s == nil:
	case s.id == c.watch.inlineID:
		c.detach(s)
	default:
		c.watch.inlineID = s.id
	}
}

func (c *Conn) endStalledStreams(now time.Time) {
	var looked, draining, shared bool
	for _, s := range c.streams {
		if b := s.body; b != nil && !b.waiting.IsZero() {
			c.endUploadIfStalled(b, now)
		}
		if !s.stall.waiting || s.closed {
			continue
		}
		if !looked {
			looked = true
			draining, shared = c.progress()
		}
		// The client may not have reached the stream's bytes yet, or the stream may only be waiting for its turn.
		if draining || shared && s.window > 0 {
			s.stall.since = now
		}
		if now.Sub(s.stall.since) >= c.options.StallTimeout {
			c.reset(s.id, http2.ErrCodeInternal)
		}
	}
}

// progress reports whether, since it was last asked, the client has worked on a backlog, and whether streams have had their share.
func (c *Conn) progress() (draining, shared bool) {
	backlog := c.socket.Backlog()
	draining, shared = backlog != c.watch.backlog, c.credit.sent-c.watch.sent >= leastProgress
	c.watch.backlog = backlog
	if shared {
		c.watch.sent = c.credit.sent
	}
	return draining, shared
}

func (c *Conn) endUploadIfStalled(b *body, now time.Time) {
	switch {
	case c.intake.window == 0: // other uploads hold it all
		b.waiting = now
	case now.Sub(b.waiting) >= c.options.StallTimeout:
		b.discard(os.ErrDeadlineExceeded)
	}
}

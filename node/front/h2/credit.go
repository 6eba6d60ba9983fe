package h2

import (
	"encoding/binary"
	"io"
	"slices"
	"sync"

	"golang.org/x/net/http2"
)

// credit is what the client's flow control lets us send on the connection.
type credit struct {
	window  int64
	initial int64     // for a new stream
	line    []*stream // wait for the window, and get it in turn
	sent    uint64
	changed sync.Cond
}

func (c *Conn) readWindowUpdate(head http2.FrameHeader) error {
	if int(head.Length) != len(c.word) {
		return http2.ConnectionError(http2.ErrCodeFrameSize)
	}
	if _, err := io.ReadFull(c.socket, c.word[:]); err != nil {
		return err
	}
	increment := int64(binary.BigEndian.Uint32(c.word[:]) & maxWindow)
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.budget.spend(frameCost); err != nil {
		return err
	}
	window := &c.credit.window
	if id := head.StreamID; id != 0 {
		s := c.find(id)
		switch {
		case c.unopened(id):
			return errProto
		case s == nil:
			return nil
		}
		window = &s.window
	}
	switch {
	case increment == 0:
		return http2.StreamError{StreamID: head.StreamID, Code: http2.ErrCodeProtocol}
	case *window+increment > maxWindow:
		return http2.StreamError{StreamID: head.StreamID, Code: http2.ErrCodeFlowControl}
	}
	*window += increment
	c.credit.changed.Broadcast()
	return nil
}

func (c *Conn) setInitialWindow(size int64) error {
	for _, s := range c.streams {
		s.window += size - c.credit.initial
		if s.window > maxWindow && !s.closed {
			return http2.ConnectionError(http2.ErrCodeFlowControl)
		}
	}
	c.credit.initial = size
	c.credit.changed.Broadcast()
	return nil
}

// awaitCredit takes up to n bytes of the connection's window, no more than the stream's own
// allows, and none once the stream is closed. It needs mu. spendCredit must follow.
func (s *stream) awaitCredit(n int) int {
	c, credit := s.conn, &s.conn.credit
	for !s.closed && (s.window <= 0 || credit.window <= 0 || len(credit.line) > 0 && credit.line[0] != s) {
		if s.window <= 0 {
			credit.leaveLine(s)
		} else if !slices.Contains(credit.line, s) {
			credit.line = append(credit.line, s)
		}
		s.queueHead(false)
		c.flushSoon()
		c.detach(s)
		s.stall.begin()
		credit.changed.Wait()
		s.stall.waiting = false
	}
	credit.leaveLine(s)
	if s.closed {
		return 0
	}
	granted := min(int64(n), s.window, credit.window)
	credit.window -= granted
	return int(granted)
}

func (c *credit) leaveLine(s *stream) {
	if at := slices.Index(c.line, s); at >= 0 {
		c.line = slices.Delete(c.line, at, at+1)
		c.changed.Broadcast()
	}
}

// spendCredit says how much of what was granted may be sent after all, and gives back the rest.
// If mu was released meanwhile, the stream may have closed or its window shrunk.
func (s *stream) spendCredit(granted, wanted int) int {
	credit, n := &s.conn.credit, max(min(int64(granted), int64(wanted), s.window), 0)
	if s.closed {
		n = 0
	}
	if unused := int64(granted) - n; unused > 0 {
		credit.window += unused
		credit.changed.Broadcast()
	}
	s.window -= n
	credit.sent += uint64(n)
	s.stall.moved(int(n), int(n) == wanted)
	// A client that doles out its window by the byte earns nothing by it.
	if n > 0 && int(n) >= min(wanted, maxFrame/16) {
		s.conn.budget.refund(dataRefund * int(1+n/maxFrame))
	}
	return int(n)
}

package front

import (
	"bytes"
	"errors"
	"os"
	"time"
)

// maxRequestLine leaves room for a method and a version beside the longest target.
const maxRequestLine = maxTarget + 64

// scanHead goes through the complete lines of a head, from the one that begins at from. It gives
// the offset past the last of them, and whether that was the empty one. The parser would wait
// for ever on lines that end in a bare LF, and join folded ones.
func scanHead(got []byte, from int) (end int, whole bool, refused *refusal) {
	if len(got) > 0 && (got[0] <= ' ' || got[0] >= 0x7f) {
		return 0, false, badRequestLine // such as a TLS handshake
	}
	end = from
	for {
		length := bytes.IndexByte(got[end:], '\n')
		switch {
		case length < 0:
			return end, false, nil
		case length == 0 || got[end+length-1] != '\r' || got[end] == ' ' || got[end] == '\t':
			return end, false, badLines
		}
		end += length + 1
		if length == 1 {
			return end, true, nil
		}
	}
}

// readSlowHead parses a head that may still be on its way.
func (c *conn) readSlowHead() step {
	// The reaper is the head's timer, which costs a head that is already here nothing.
	c.rest(time.Now(), c.server.env.HeadTimeout)
	refused, err := c.awaitHead()
	if !c.wake() {
		_ = c.tcp.SetReadDeadline(time.Time{})
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded) && c.input.Buffered() > 0:
		refused = slowHead
	case err != nil:
		return hangUp
	}
	return c.parseHead(refused)
}

// awaitHead returns once the input begins with a whole head, or with what cannot become one.
func (c *conn) awaitHead() (*refusal, error) {
	for blanks := 0; ; blanks++ { // RFC 9112 section 2.2 allows empty lines before a request
		if first, err := c.input.Peek(1); err != nil {
			return nil, err
		} else if first[0] != '\r' && first[0] != '\n' || blanks == maxRequestLine {
			break
		}
		_, _ = c.input.Discard(1)
	}
	for checked := 0; ; {
		got, _ := c.input.Peek(c.input.Buffered())
		end, whole, refused := scanHead(got, checked)
		checked = end
		switch {
		case whole || refused != nil:
			return refused, nil
		case len(got) > maxRequestLine && !c.server.env.Peer && bytes.IndexByte(got[:maxRequestLine], '\n') < 0:
			return longTarget, nil
		case len(got) == c.input.Size():
			return longHead, nil
		}
		if _, err := c.input.Peek(len(got) + 1); err != nil {
			return nil, err
		}
	}
}

package h2

import (
	"encoding/binary"
	"io"
	"net/http"
	"slices"

	"golang.org/x/net/http2"

	"tiercache/node/front/heads"
)

// A header block beyond twice Options.MaxHead, or in more frames than this, ends the connection undecoded.
const maxBlockFrames = 128

const prioritySize = 5

// readHeaders reads a header block, and returns the stream that it opens, if any.
func (c *Conn) readHeaders(first http2.FrameHeader) (*stream, error) {
	if first.StreamID%2 == 0 {
		return nil, errProto
	}
	s := streams.Get().(*stream)
	s.conn, s.id, s.receiving = c, first.StreamID, !first.Flags.Has(http2.FlagHeadersEndStream)
	h := heads.Builder{Request: &s.request, Text: &s.text, Room: c.options.MaxHead}
	block, err := c.readBlock(first, s, &h)
	if err == nil {
		err = c.decoder.decode(block, &h)
	}
	opened := false
	if err == nil {
		opened, err = c.takeHead(s, &h)
	}
	if !opened {
		s.recycle()
		return nil, err
	}
	return s, nil
}

// readBlock gathers a HEADERS frame and its continuations in s.block.
func (c *Conn) readBlock(frame http2.FrameHeader, s *stream, h *heads.Builder) ([]byte, error) {
	err := c.readPayload(frame, s)
	if err != nil {
		return nil, err
	}
	start, padding := 0, 0
	if frame.Flags.Has(http2.FlagHeadersPadded) {
		start = 1
		if len(s.block) > 0 {
			padding = int(s.block[0])
		}
	}
	hasPriority := frame.Flags.Has(http2.FlagHeadersPriority)
	if hasPriority {
		start += prioritySize
	}
	if start+padding > len(s.block) {
		return nil, errProto
	}
	h.Malformed = hasPriority && binary.BigEndian.Uint32(s.block[start-prioritySize:])&maxStreamID == s.id
	s.block = s.block[:len(s.block)-padding]
	for frames := 1; err == nil && !frame.Flags.Has(http2.FlagHeadersEndHeaders); frames++ {
		if frames == maxBlockFrames {
			return nil, errCalm
		}
		frame, err = c.frames.ReadFrameHeader() // the framer lets nothing but this block's CONTINUATION through
		if err == nil {
			err = c.readPayload(frame, s)
		}
	}
	return s.block[start:], err
}

func (c *Conn) readPayload(frame http2.FrameHeader, s *stream) error {
	had, size := len(s.block), len(s.block)+int(frame.Length)
	if size > 2*c.options.MaxHead {
		return errCalm
	}
	s.block = slices.Grow(s.block, size-had)[:size]
	_, err := io.ReadFull(c.socket, s.block[had:])
	return err
}

func (c *Conn) takeHead(s *stream, h *heads.Builder) (opened bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.id <= c.lastID {
		return false, c.takeTrailers(s.id, !s.receiving && h.FitForTrailers())
	}
	c.lastID = s.id
	if !h.Complete(!s.receiving) {
		return false, http2.StreamError{StreamID: s.id, Code: http2.ErrCodeProtocol}
	}
	s.isHead = s.request.Method == http.MethodHead
	if s.request.BodyLength != 0 {
		s.body = newBody(s, h.Invites)
		s.request.Body = s.body
	}
	return c.admit(s)
}

// takeTrailers drops them, as is done in HTTP/1. It needs mu.
func (c *Conn) takeTrailers(id uint32, wellFormed bool) error {
	s := c.find(id)
	switch {
	case s == nil && c.mayBeInFlight(id):
		return c.budget.spend(frameCost)
	case s == nil:
		return http2.ConnectionError(http2.ErrCodeStreamClosed)
	case !s.receiving:
		return http2.StreamError{StreamID: id, Code: http2.ErrCodeStreamClosed}
	case !wellFormed:
		return http2.StreamError{StreamID: id, Code: http2.ErrCodeProtocol}
	}
	return s.endReceiving()
}

// mayBeInFlight reports whether the client may have sent a frame before it learned that the stream is closed. It needs mu.
func (c *Conn) mayBeInFlight(id uint32) bool {
	return c.farewell.final && id > c.farewell.lastID || slices.Contains(c.abandoned, id)
}

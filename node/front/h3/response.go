package h3

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/quic-go/qpack"

	"tiercache/node/front/heads"
	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/upstream"
)

const (
	// pieceSize is the most data in one frame, and so the most that a stream copies and holds.
	pieceSize     = 32 << 10
	looksPerStall = 4

	leastResetDelay = 50 * time.Millisecond
)

var errWrongLength = errors.New("the body is longer than its head says")

// MayWait has nothing to do, since the request has a goroutine to itself.
func (*stream) MayWait() {}

// Watch returns a context that ends when the client cancels the stream or the connection is lost.
func (s *stream) Watch() context.Context {
	if s.ctx == nil {
		ctx, cancel := context.WithCancel(context.Background())
		s.ctx = ctx
		context.AfterFunc(s.quic.Context(), func() {
			if !s.ended.Load() { // our own end of the stream is no departure
				cancel()
			}
		})
	}
	return s.ctx
}

// SetKeepAlive applies to the connection, so among its vhosts the latest request's decides.
func (s *stream) SetKeepAlive(d time.Duration) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keepAlive = d
	if d == 0 {
		c.beginFarewell()
	}
}

// encodeHead gives a HEADERS frame. The lines are in HTTP/1's wire form, and a negative length is left out.
func encodeHead(status int, length int64, groups ...string) []byte {
	block := bytes.NewBuffer(make([]byte, 0, 512))
	encoder := qpack.NewEncoder(block)
	add := func(name, value string) { _ = encoder.WriteField(qpack.HeaderField{Name: name, Value: value}) } // a buffer takes all
	add(":status", strconv.Itoa(status))
	for _, lines := range groups {
		for lines != "" {
			name, value, rest := heads.CutLine(lines)
			name, lines = strings.ToLower(name), rest
			if !heads.DescribesConnection(name) {
				add(name, value)
			}
		}
	}
	if length >= 0 {
		add("content-length", strconv.FormatInt(length, 10))
	}
	return appendFrame(nil, frameHeaders, block.Bytes())
}

func (s *stream) Interim(status int, fields header.List) {
	s.sendingHead.Lock()
	defer s.sendingHead.Unlock()
	if !s.started {
		_ = s.send(encodeHead(status, -1, string(fields.AppendTo(nil)))) // a failure shows again when the response is written
	}
}

func (s *stream) Start(status int, lines []byte, length int64) {
	s.sendingHead.Lock()
	s.started = true
	s.sendingHead.Unlock()
	s.left = length
	if status == http.StatusNoContent || status == http.StatusNotModified {
		s.left, length = 0, -1
	}
	if s.isHead {
		s.left = 0
	}
	s.pending = encodeHead(status, length, bytesview.String(lines), s.conn.options.Extra)
}

func (s *stream) Flush() error {
	pending := s.pending
	s.pending = nil
	return s.sendPiece(pending)
}

// piece is room for a DATA frame, and for the head before it unless that is long.
type piece [pieceSize + 2<<10]byte

var pieces = sync.Pool{New: func() any { return new(piece) }}

func (s *stream) Write(p []byte) error {
	_, err := s.writeFrom(len(p), func(into []byte, at int) error {
		copy(into, p[at:])
		return nil
	})
	return err
}

func (s *stream) SendChunk(chunk store.Chunk, off, n int) (int, error) {
	return s.writeFrom(n, func(into []byte, at int) error {
		if got, err := chunk.ReadAt(into, int64(off+at)); got < len(into) {
			return fmt.Errorf("%w: %w", message.ErrChunk, err)
		}
		return nil
	})
}

// writeFrom sends n bytes of body, which fill puts straight into their frames.
func (s *stream) writeFrom(n int, fill func(into []byte, at int) error) (sent int, err error) {
	if s.left >= 0 && int64(n) > s.left {
		return 0, errWrongLength
	}
	buffer := pieces.Get().(*piece)
	defer pieces.Put(buffer)
	for sent < n {
		size := min(n-sent, pieceSize)
		frames := appendFrameHeader(append(buffer[:0], s.pending...), frameData, size)
		frames = append(frames, make([]byte, size)...)
		if err := fill(frames[len(frames)-size:], sent); err != nil {
			return sent, err
		}
		s.pending = nil
		if s.left > 0 {
			s.left -= int64(size)
		}
		if err := s.sendPiece(frames); err != nil {
			return sent, err
		}
		sent += size
	}
	return sent, nil
}

// sendPiece also ends the stream once the body is whole, since the handler may have more to do.
func (s *stream) sendPiece(frames []byte) error {
	if s.ended.Load() {
		return nil
	}
	if s.left != 0 || !s.started {
		return s.send(frames)
	}
	// The last piece does not wait to be sent, so that the stream's end leaves in the same packet.
	if err := s.quic.TryWriteAll(frames); err != nil {
		if err := s.send(frames); err != nil {
			return err
		}
	}
	s.ended.Store(true)
	return s.quic.Close()
}

// send waits until all is on its way, and resets the stream if the client takes nothing for the stall limit.
func (s *stream) send(frames []byte) error {
	limit, began := s.conn.options.StallTimeout, time.Now()
	for moved := began; len(frames) > 0; {
		_ = s.quic.SetWriteDeadline(time.Now().Add(limit / looksPerStall))
		// A plain Write would keep its last bytes back for a shut window, with no deadline on them.
		n, err := s.quic.WriteWithLimit(frames, func(allowed int) int { return allowed })
		frames = frames[n:]
		if n > 0 {
			moved = time.Now()
		}
		if err != nil && (!errors.Is(err, os.ErrDeadlineExceeded) || time.Since(moved) >= limit) {
			s.quic.CancelWrite(codeInternal)
			return err
		}
	}
	if s.started {
		s.waited += time.Since(began)
	}
	return nil
}

func (*stream) Upgrade() (upstream.Tunnel, error) { return nil, errors.New("HTTP/3 has no upgrade") }

// finish ends the stream, or resets it if the response is not whole.
func (s *stream) finish(err error) {
	if s.body != nil {
		s.body.Interrupt()
	}
	if err == nil && s.started && s.left <= 0 {
		s.left = 0
		_ = s.Flush() // a failure leaves it unended
	}
	if !s.ended.Load() {
		s.letHeadArrive()
		s.reset(codeInternal)
		return
	}
	s.conn.allowReading(s.waited)
	if s.body != nil {
		s.body.discardRest()
	}
	s.quic.CancelRead(codeNoError)
}

// letHeadArrive comes before a reset, which can overtake what was sent. A browser that has
// seen no head blames HTTP/3, and sends its request again over TCP, even a POST.
func (s *stream) letHeadArrive() {
	if !s.started || s.pending != nil {
		return
	}
	select {
	case <-s.quic.Context().Done():
	case <-time.After(min(leastResetDelay+2*s.conn.quic.ConnectionStats().SmoothedRTT, time.Second)):
	}
}

package h2

import (
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/upstream"
)

var errWrongLength = errors.New("the body is longer than its head says")

// SetKeepAlive applies to the connection, so among its vhosts the latest request's decides.
func (s *stream) SetKeepAlive(d time.Duration) {
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	if d == 0 {
		c.beginFarewell()
	} else {
		c.keepAlive = d
	}
}

func (s *stream) Interim(status int, fields header.List) {
	block := appendLines(appendStatus(nil, status), string(fields.AppendTo(nil)))
	c := s.conn
	c.mu.Lock()
	if !s.closed && !s.started {
		c.queue.addHead(s.id, block, false)
	}
	c.mu.Unlock()
	_ = c.flush() // a failure shows again when the response is written
}

func (s *stream) Start(status int, lines []byte, length int64) {
	s.head, s.left = appendLines(appendStatus(s.head[:0], status), bytesview.String(lines)), length
	s.head = appendLines(s.head, s.conn.extra)
	bodiless := status == http.StatusNoContent || status == http.StatusNotModified
	if length >= 0 && !bodiless {
		s.head = appendContentLength(s.head, length)
	}
	if bodiless || s.isHead {
		s.left = 0
	}
	c := s.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	s.started, s.headReady, s.refused = true, true, status >= http.StatusBadRequest
	if s.body != nil {
		s.body.invite = false
	}
	if c.options.Draining() {
		c.beginFarewell()
	}
}

// queueHead needs mu.
func (s *stream) queueHead(last bool) {
	if !s.headReady || s.closed {
		return
	}
	s.headReady = false
	s.conn.queue.addHead(s.id, s.head, last)
	if last {
		s.endSending()
	}
}

// queueData needs mu, and the credit for p.
func (s *stream) queueData(p []byte, last bool) {
	s.queueHead(false)
	s.conn.queue.addData(s.id, p, last)
	if last {
		s.endSending()
	}
}

func (s *stream) Flush() error {
	c := s.conn
	c.mu.Lock()
	s.queueHead(false)
	lost, inline := s.closed && !s.sent, c.inline == s
	c.mu.Unlock()
	switch {
	case lost:
		return errClosed
	case inline:
		return nil
	}
	return c.flush()
}

func (s *stream) Write(p []byte) error {
	if s.left >= 0 && int64(len(p)) > s.left {
		return errWrongLength
	}
	for len(p) > 0 {
		n, err := s.writeSome(p[:min(len(p), batchSize)])
		if err != nil {
			return err
		}
		p = p[n:]
	}
	return nil
}

// writeSome queues what the windows allow of p. Unless the stream is inline, it is sent on return.
func (s *stream) writeSome(p []byte) (int, error) {
	c := s.conn
	c.mu.Lock()
	granted := s.awaitCredit(len(p))
	if granted == 0 {
		c.mu.Unlock()
		return 0, errClosed
	}
	if c.queue.size()+granted <= batchSize {
		n, inline := s.queueGranted(p, granted), c.inline == s
		c.mu.Unlock()
		if inline {
			return n, nil
		}
		return n, c.flush()
	}
	// The queue has no room, so the stream waits for a turn at the socket. Those come in order, and so none starves.
	ourTurn := c.sending.TryLock()
	if !ourTurn {
		c.detach(s)
		c.mu.Unlock()
		c.sending.Lock()
		c.mu.Lock()
	}
	earlier := c.queue.take()
	n := s.queueGranted(p, granted)
	var own *batch
	if c.inline != s {
		own = c.queue.take()
	}
	c.mu.Unlock()
	return n, c.push(errors.Join(c.write(earlier), c.write(own)))
}

func (s *stream) queueGranted(p []byte, granted int) int {
	n := s.spendCredit(granted, len(p))
	if n == 0 {
		return 0
	}
	if s.left > 0 {
		s.left -= int64(n)
	}
	s.queueData(p[:n], s.left == 0)
	return n
}

type chunkBuffer [batchSize]byte

var chunkBuffers = sync.Pool{New: func() any { return new(chunkBuffer) }}

func (s *stream) SendChunk(chunk store.Chunk, off, n int) (sent int, err error) {
	s.MayWait()
	buffer := chunkBuffers.Get().(*chunkBuffer)
	defer chunkBuffers.Put(buffer)
	for sent < n {
		piece := buffer[:min(len(buffer), n-sent)]
		if got, err := chunk.ReadAt(piece, int64(off+sent)); got < len(piece) {
			return sent, fmt.Errorf("%w: %w", message.ErrChunk, err)
		}
		if err := s.Write(piece); err != nil {
			return sent, err
		}
		sent += len(piece)
	}
	return sent, nil
}

func (*stream) Upgrade() (upstream.Tunnel, error) { return nil, errors.New("HTTP/2 has no upgrade") }

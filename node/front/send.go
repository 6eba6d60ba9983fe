package front

import (
	"errors"
	"fmt"
	"net"
	"sync"

	"golang.org/x/sys/unix"

	"tiercache/store"
	"tiercache/tier/message"
	"tiercache/tier/wire"
)

const (
	// copyLimit is the body size up to which copying behind the head beats a second buffer for the kernel.
	copyLimit = 4 << 10
	// tlsRecord is the most that one TLS record carries.
	tlsRecord = 16 << 10
	// moreFollows lets the kernel put a head and the start of its body in one packet.
	moreFollows = unix.MSG_MORE
)

// send writes head, whose spare capacity it may use, and then body.
func (c *conn) send(head, body []byte, flags int) error {
	if c.severed.Load() {
		return net.ErrClosed
	}
	if c.secure {
		return c.sendSecure(head, body)
	}
	if len(body) <= copyLimit && len(head)+len(body) <= cap(head) {
		head, body = append(head, body...), nil
	}
	for {
		n, errno := wire.Write(c.fd, head, body, flags)
		if errno != 0 && errno != unix.EAGAIN {
			return errno
		}
		ofHead := min(n, len(head))
		head, body = head[ofHead:], body[n-ofHead:]
		if len(head)+len(body) == 0 {
			return nil
		}
		if err := c.awaitRoom(); err != nil {
			return err
		}
	}
}

// awaitRoom waits until the socket takes more, or the reaper finds it stalled.
func (c *conn) awaitRoom() error {
	c.sending.writes.Add(1)
	defer c.sending.writes.Add(1)
	return c.raw.Write(hasRoom)
}

// hasRoom also has the kernel report the next room, which it does only after being asked in vain.
func hasRoom(fd uintptr) bool {
	n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, 0)
	return n > 0 || err != nil
}

func (c *conn) sendSecure(head, body []byte) error {
	if joined := min(len(body), tlsRecord-len(head)); len(head) > 0 && joined > 0 {
		record := copyBuffers.Get().(*copyBuffer)
		defer copyBuffers.Put(record)
		head, body = append(append(record[:0], head...), body[:joined]...), body[joined:]
	}
	for len(head)+len(body) > 0 {
		if len(head) == 0 {
			n := min(len(body), 2*tlsRecord)
			head, body = body[:n], body[n:]
		}
		if _, err := c.stream.Write(head); err != nil {
			return err
		}
		head = nil
	}
	return nil
}

// sendFile sends from the page cache. The chunk's file is held only during each
// call, so a slow client keeps no disk from being unmounted or reclaimed.
func (c *conn) sendFile(chunk store.Chunk, off, n int) (sent int, err error) {
	for sent < n {
		if c.severed.Load() {
			return sent, net.ErrClosed
		}
		moved, err := chunk.SendTo(c.fd, off+sent, n-sent)
		sent += max(moved, 0)
		switch {
		case errors.Is(err, unix.EPIPE), errors.Is(err, unix.ECONNRESET), errors.Is(err, unix.ETIMEDOUT):
			return sent, err
		case err == nil && moved == 0:
			return sent, message.ErrChunk
		case err != nil && !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR):
			return sent, fmt.Errorf("%w: %w", message.ErrChunk, err)
		}
		if sent < n {
			if err := c.awaitRoom(); err != nil {
				return sent, err
			}
		}
	}
	return sent, nil
}

// copyBuffer is what a connection holds while it sends a stored chunk without sendfile.
type copyBuffer [2 * tlsRecord]byte

var copyBuffers = sync.Pool{New: func() any { return new(copyBuffer) }}

// copyChunk sends a chunk through w.Write, where sendfile cannot be used.
func copyChunk(w message.Responder, chunk store.Chunk, off, n int) (sent int, err error) {
	buffer := copyBuffers.Get().(*copyBuffer)
	defer copyBuffers.Put(buffer)
	for sent < n {
		piece := buffer[:min(len(buffer), n-sent)]
		if got, err := chunk.ReadAt(piece, int64(off+sent)); got < len(piece) {
			return sent, fmt.Errorf("%w: %w", message.ErrChunk, err)
		}
		if err := w.Write(piece); err != nil {
			return sent, err
		}
		sent += len(piece)
	}
	return sent, nil
}

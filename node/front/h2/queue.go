package h2

import (
	"encoding/binary"
	"sync"

	"golang.org/x/net/http2"
)

// batchSize is how much is queued before it must be sent, and the most that a stream sends in one turn.
const batchSize = 64 << 10

// batch is frames in wire form.
type batch struct{ bytes []byte }

var batches = sync.Pool{New: func() any { return new(batch) }}

// queue is the frames that await a write. An idle connection's holds no buffer.
type queue struct {
	batch        *batch
	promised     bool // a goroutine is on its way to send it
	tableResized bool // the client has set a size for our HPACK table, which the next head must acknowledge
}

func (q *queue) size() int {
	if q.batch == nil {
		return 0
	}
	return len(q.batch.bytes)
}

func appendFrameHeader(b []byte, kind http2.FrameType, flags http2.Flags, id uint32, length int) []byte {
	return append(b, byte(length>>16), byte(length>>8), byte(length), byte(kind), byte(flags), byte(id>>24), byte(id>>16), byte(id>>8), byte(id))
}

func (q *queue) add(kind http2.FrameType, flags http2.Flags, id uint32, payload []byte) {
	if q.batch == nil {
		q.batch = batches.Get().(*batch)
	}
	q.batch.bytes = append(appendFrameHeader(q.batch.bytes, kind, flags, id, len(payload)), payload...)
}

func (q *queue) addWord(kind http2.FrameType, id, word uint32) {
	var payload [4]byte
	binary.BigEndian.PutUint32(payload[:], word)
	q.add(kind, 0, id, payload[:])
}

func (q *queue) addHead(id uint32, block []byte, last bool) {
	if q.tableResized {
		q.tableResized, block = false, append([]byte{emptyTable}, block...)
	}
	kind, flags := http2.FrameHeaders, flagIf(last, http2.FlagHeadersEndStream)
	for len(block) > maxFrame {
		q.add(kind, flags, id, block[:maxFrame])
		kind, flags, block = http2.FrameContinuation, 0, block[maxFrame:]
	}
	q.add(kind, flags|http2.FlagHeadersEndHeaders, id, block)
}

func (q *queue) addData(id uint32, p []byte, last bool) {
	for len(p) > maxFrame {
		q.add(http2.FrameData, 0, id, p[:maxFrame])
		p = p[maxFrame:]
	}
	q.add(http2.FrameData, flagIf(last, http2.FlagDataEndStream), id, p)
}

func flagIf(set bool, flag http2.Flags) http2.Flags {
	if set {
		return flag
	}
	return 0
}

func (q *queue) take() *batch {
	taken := q.batch
	q.batch = nil
	return taken
}

// write hands a batch, if there is one, to the socket. It needs sending.
func (c *Conn) write(b *batch) error {
	if b == nil {
		return nil
	}
	_, err := c.socket.Write(b.bytes)
	if cap(b.bytes) <= 2*batchSize {
		b.bytes = b.bytes[:0]
		batches.Put(b)
	}
	return err
}

// push ends a turn at sending, in which the writes have given err.
func (c *Conn) push(err error) error {
	if err == nil {
		err = c.socket.Push()
	}
	c.sending.Unlock()
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.abort()
	}
	return err
}

// flush sends the queue, and waits until the socket has taken it.
func (c *Conn) flush() error {
	c.sending.Lock()
	return c.sendQueue()
}

// sendQueue needs sending, and gives it up.
func (c *Conn) sendQueue() error {
	c.mu.Lock()
	queued := c.queue.take()
	c.queue.promised = false
	c.mu.Unlock()
	return c.push(c.write(queued))
}

// flushSoon is for those who must not wait for the socket. It needs mu.
func (c *Conn) flushSoon() {
	if c.queue.size() > 0 && !c.queue.promised {
		c.queue.promised = true
		go func() { _ = c.flush() }() // a failure aborts the connection
	}
}

// BeforeRead sends what the loop has queued, since no more frames are in hand.
func (c *Conn) BeforeRead() {
	c.mu.Lock()
	ourTurn := c.queue.size() > 0 && c.sending.TryLock()
	if !ourTurn {
		c.flushSoon()
	}
	c.settle()
	c.mu.Unlock()
	if ourTurn {
		_ = c.sendQueue() // the read fails too
	}
}

// keepUp stops the loop from reading on while the client does not take what its frames have brought about.
func (c *Conn) keepUp() error {
	c.mu.Lock()
	full := c.queue.size() > batchSize
	c.mu.Unlock()
	if full {
		return c.flush()
	}
	return nil
}

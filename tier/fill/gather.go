package fill

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// gatherBudget bounds the bytes of relayed bodies that a node has read ahead of their clients.
const gatherBudget = 32 << 20

func (b *body) Gather(limit int64, patience time.Duration) (size int64, whole bool) {
	switch {
	case b.relayed != nil && (b.relayed.at > 0 || b.relayed.end < b.size):
		return b.size, false // it is a part, and Send fetches the rest
	case b.relayed != nil:
		ahead := startReadAhead(b.relayed.body, limit, &b.filler.gathered)
		b.relayed.body = ahead
		size, whole = ahead.await(patience)
		b.relayed.begun = size > 0
	case b.reader != nil:
		size, _, whole = b.reader.awaitEnd(patience)
	default:
		return b.size, true
	}
	whole = whole && (b.size < 0 || size == b.size)
	if whole {
		b.size = size
	}
	return size, whole
}

// readAhead takes in a relayed body for a while, and then gives the same bytes as that would have.
type readAhead struct {
	body  io.ReadCloser
	spent *atomic.Int64 // of gatherBudget

	mu      sync.Mutex
	changed sync.Cond
	buffer  bytes.Buffer
	charged int64
	err     error
	enough  bool // no further read is to begin
	ended   bool // none is under way, either
	closed  bool
}

func startReadAhead(body io.ReadCloser, limit int64, spent *atomic.Int64) *readAhead {
	r := &readAhead{body: body, spent: spent}
	r.changed.L = &r.mu
	go func() {
		piece := copyBuffers.Get().(*copyBuffer)
		defer copyBuffers.Put(piece)
		for more := true; more; {
			n, err := body.Read(piece[:])
			more = r.add(piece[:n], err, limit)
		}
	}()
	return r
}

func (r *readAhead) add(p []byte, err error, limit int64) (more bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.closed {
		r.buffer.Write(p)
		r.charged += int64(len(p))
		r.spent.Add(int64(len(p)))
		r.err = err
	}
	r.ended = err != nil || r.enough || r.charged > limit || r.spent.Load() > gatherBudget
	r.changed.Broadcast()
	return !r.ended
}

// await says how much has come within patience, and whether that is all.
func (r *readAhead) await(patience time.Duration) (size int64, whole bool) {
	timer := time.AfterFunc(patience, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.enough = true
		r.changed.Broadcast()
	})
	defer timer.Stop()
	r.mu.Lock()
	defer r.mu.Unlock()
	for !r.ended && !r.enough {
		r.changed.Wait()
	}
	return r.charged, errors.Is(r.err, io.EOF)
}

func (r *readAhead) Read(p []byte) (int, error) {
	n, err := r.readBuffered(p)
	if n > 0 || err != nil {
		return n, err
	}
	return r.body.Read(p)
}

// readBuffered gives neither bytes nor an error once the body is to be read directly.
func (r *readAhead) readBuffered(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.buffer.Len() == 0 && !r.ended {
		r.changed.Wait()
	}
	switch {
	case r.closed:
		return 0, io.ErrClosedPipe
	case r.buffer.Len() == 0:
		return 0, r.err
	}
	n, _ := r.buffer.Read(p)
	if r.buffer.Len() == 0 {
		r.dropBuffer()
	}
	return n, nil
}

func (r *readAhead) dropBuffer() {
	r.spent.Add(-r.charged)
	r.buffer, r.charged = bytes.Buffer{}, 0
}

func (r *readAhead) Close() error {
	r.mu.Lock()
	r.closed, r.enough = true, true
	r.dropBuffer()
	r.mu.Unlock()
	return r.body.Close()
}

package compress

import (
	"errors"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/store"
	"tiercache/tier/coding"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// remakeTimeout is how long a response that has begun waits for a slot.
const remakeTimeout = 10 * time.Second

var errLost = errors.New("the coded copy has left the store, and cannot be made again")

// substitute makes a coded body the response's own.
func (s *Scratch) substitute(r *message.Response, j *job, made result) {
	s.describeCoded(r, j.coding, made.Digest)
	r.Outcome = r.OutcomeAs(r.Status) // the source may have had to fetch
	if made.Object != nil && made.Inline() {
		r.Close()
		r.Object, r.Size = made.Object, made.Object.Size
		return
	}
	s.body = codedBody{compressor: j.Compressor, coding: j.coding, result: made}
	if made.Object != nil {
		s.body.plain, r.Size = plainOf(r), made.Object.Size
	} else {
		r.Close()
		r.Size = int64(len(made.bytes))
		j.held.Add(r.Size)
	}
	r.Source = &s.body
}

// codedBody is the message.Source of a coded body that is in chunks, or in memory.
type codedBody struct {
	result
	compressor *Compressor
	coding     coding.Coding
	plain      plain // kept in case a chunk is evicted under a slow client
}

func (b *codedBody) Open(object.Span) error   { return nil }
func (b *codedBody) Refetch() message.Forward { return message.Forward{} }

func (b *codedBody) Gather(int64, time.Duration) (int64, bool) { return -1, false }

func (b *codedBody) Close() {
	if b.plain.source != nil {
		b.plain.source.Close()
	}
	if b.bytes != nil {
		b.compressor.held.Add(-int64(len(b.bytes)))
	}
	*b = codedBody{}
}

func (b *codedBody) Send(w message.BodyWriter, span object.Span) error {
	for b.bytes == nil && !span.Empty() {
		n, err := b.sendChunk(w, span)
		span.Start += n
		if errors.Is(err, message.ErrChunk) {
			err = b.remake()
		}
		if err != nil {
			return err
		}
	}
	if span.Empty() {
		return nil
	}
	return w.Write(b.bytes[span.Start:span.End])
}

func (b *codedBody) sendChunk(w message.BodyWriter, span object.Span) (int64, error) {
	chunk, found := b.compressor.cache.Chunks(b.Object.Key, b.Object.Version).Peek(int(span.Start / store.ChunkLimit))
	offset := span.Start % store.ChunkLimit
	if !found || offset >= int64(chunk.Len()) {
		return 0, message.ErrChunk
	}
	return w.SendChunk(chunk, offset, min(int64(chunk.Len())-offset, span.Length()))
}

// remake codes the source again. The response goes on only if that gives the very bytes that it began with.
func (b *codedBody) remake() error {
	c := b.compressor
	timeout := time.NewTimer(remakeTimeout)
	defer timeout.Stop()
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	case <-timeout.C:
		return errLost
	}
	if c.held.Load() > memoryBudget {
		return errLost
	}
	body, err := encode(b.plain, b.coding)
	if err != nil {
		return err
	}
	if xxh3.Hash(body) != b.Digest {
		return errLost
	}
	b.bytes = body
	c.held.Add(int64(len(body)))
	return nil
}

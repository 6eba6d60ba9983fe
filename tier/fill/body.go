package fill

import (
	"errors"
	"io"
	"sync"
	"time"

	"tiercache/tier/cache"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// maxGapTries bounds the fetches in a row that bring a body no further.
const maxGapTries = 3

var errGap = errors.New("the bytes are not here")

// body is the message.Source of every response. Each stretch of it is relayed, or read
// along with a stream, or in the store; a gap in any of them is fetched on the way.
type body struct {
	filler *Filler
	query  *message.Query
	owned  *message.Owned // nil until it has to go upstream

	entry     object.Entry // without an Object when it is not stored
	size      int64        // -1 while unknown
	shareable bool

	reader  *reader
	relayed *relayed
	wanted  int64 // the end of the bytes being sent, or -1
	refetch message.Forward
}

// bodies keeps a hit on a chunked object from allocating.
var bodies = sync.Pool{New: func() any { return new(body) }}

func (f *Filler) newBody(q *message.Query, owned *message.Owned, r *message.Response) *body {
	b := bodies.Get().(*body)
	*b = body{filler: f, query: q, owned: owned, entry: r.Entry, size: r.Size, shareable: r.Reason.Shareable()}
	return b
}

func (b *body) Close() {
	b.leaveUpstream()
	*b = body{}
	bodies.Put(b)
}

func (b *body) leaveUpstream() {
	if b.reader != nil {
		b.reader.close()
		b.reader = nil
	}
	if b.relayed != nil {
		b.relayed.body.Close()
		b.relayed = nil
	}
}

func (b *body) Refetch() message.Forward { return b.refetch }

func (b *body) chunks() cache.Chunks {
	return b.filler.cache.Chunks(b.query.Key, b.entry.Object.Version)
}

// progress is how far a body that is arriving has come.
func (b *body) progress() int64 {
	if b.reader != nil {
		return b.reader.progress()
	}
	return b.relayed.at
}

// awaitEnd learns the size and the digest, which are known only once the fill has ended.
func (b *body) awaitEnd(timeout time.Duration) (ended bool) {
	b.size, b.entry.Digest, ended = b.reader.awaitEnd(timeout)
	return ended
}

func (b *body) Open(span object.Span) error {
	b.wanted = span.End
	switch {
	case span.Empty():
		return nil
	case b.reader != nil && b.reader.covers(span.Start), b.relayed != nil && b.relayed.covers(span.Start):
		return nil
	case b.entry.Object != nil && b.chunks().Has(int(span.Start/b.entry.ChunkSize)):
		return nil
	}
	return b.dropIfChanged(b.openGap(span.Start))
}

func (b *body) Send(w message.BodyWriter, span object.Span) error {
	if o := b.entry.Object; o != nil {
		readers := b.filler.cache.Activity.Readers(o.Version)
		readers.Add(1)
		defer readers.Add(-1)
	}
	b.wanted = span.End
	if span.End < 0 {
		span.End = object.Endless
	}
	for tries := 0; !span.Empty(); {
		n, err := b.sendStretch(w, span)
		span.Start += n
		if n > 0 {
			tries = 0
		}
		switch {
		case errors.Is(err, io.EOF) && span.End == object.Endless:
			return nil
		case (errors.Is(err, errGap) || errors.Is(err, message.ErrChunk)) && tries < maxGapTries:
			tries++
			span, err = b.bridgeGap(w, span, tries)
			if err != nil {
				return b.dropIfChanged(err)
			}
		case err != nil:
			return err
		}
	}
	return nil
}

func (b *body) sendStretch(w message.BodyWriter, span object.Span) (int64, error) {
	if b.relayed != nil && b.relayed.covers(span.Start) {
		return b.relayed.send(w, span, b.query.Caller)
	}
	find := cache.Chunks.Get
	if b.reader != nil && b.reader.covers(span.Start) {
		n, err := b.reader.send(w, span, b.query.Caller)
		if !errors.Is(err, errInStore) {
			return n, err
		}
		if n > 0 {
			return n, nil
		}
		// Catching up with a fill is no hit. Counted as one, the chunk would outlive its head.
		find = cache.Chunks.Peek
		b.entry.ChunkSize = b.reader.chunkSize()
	}
	if b.entry.Object == nil {
		return 0, errGap
	}
	chunk, found := find(b.chunks(), int(span.Start/b.entry.ChunkSize))
	offset := span.Start % b.entry.ChunkSize
	if !found || offset >= int64(chunk.Len()) {
		return 0, errGap
	}
	return w.SendChunk(chunk, offset, min(int64(chunk.Len())-offset, span.Length()))
}

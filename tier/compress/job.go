package compress

import (
	"bytes"
	"io"
	"strings"
	"sync"

	"github.com/zeebo/xxh3"

	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/cache"
	"tiercache/tier/coding"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// memoryBudget bounds the coded bytes that are held for clients because the store does not have them.
const memoryBudget = 32 << 20

// job is the making of one response's coding. The response is no member, since it would then leave the stack on every hit.
type job struct {
	*Compressor
	q      *message.Query
	coding coding.Coding
	key    store.Key // of the copy; zero for a response that is not stored
}

// result is a coded body: a stored copy or, without an Object, bytes.
type result struct {
	cache.Coded
	bytes []byte
}

// makeNow codes the body, unless that would mean a wait for other work or for a slow body.
func (j *job) makeNow(r *message.Response) (made result, ok bool, err error) {
	options := &j.q.Vhost.Compress
	if j.cache.Emergency() {
		return made, false, nil
	}
	if len(j.slots) == cap(j.slots) {
		j.q.Vhost.Counters.AddCompressionSkipped()
		return made, false, nil
	}
	j.q.Caller.MayWait()
	if r.Source != nil {
		size, whole := r.Source.Gather(options.MaxSize, patience)
		if !whole {
			return made, false, nil
		}
		r.Size = size
	}
	if !options.TakesSize(r.Size) {
		return made, false, nil
	}
	j.key = store.Key{Group: strings.Clone(j.key.Group), Member: strings.Clone(j.key.Member)}
	begun := j.begin(j.key)
	if !begun {
		j.q.Vhost.Counters.AddCompressionSkipped()
		return made, false, nil
	}
	defer j.end(j.key)
	made, err = j.findOrMake(r)
	return made, err == nil, err
}

func (j *job) findOrMake(r *message.Response) (result, error) {
	if isStored(r) {
		// Our look-up missed; another request then stored the copy and ended; we began.
		if stored, found := j.cache.FindCoded(j.key, r.Object.Version, j.q.Caller); found {
			return result{Coded: stored}, nil
		}
	}
	body, err := encode(plainOf(r), j.coding)
	if err != nil {
		return result{}, err
	}
	j.q.Vhost.Counters.AddCompression()
	digest := xxh3.Hash(body)
	if isStored(r) {
		stored, taken := j.cache.PutCoded(j.key, r.Object, body, digest)
		if taken {
			return result{Coded: stored}, nil
		}
	}
	return result{Coded: cache.Coded{Digest: digest}, bytes: body}, nil
}

// begin takes a slot, if one is free and nobody is making the copy under k.
func (c *Compressor) begin(k store.Key) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.making[k] || c.held.Load() > memoryBudget {
		return false
	}
	select {
	case c.slots <- struct{}{}:
	default:
		return false
	}
	if k != (store.Key{}) {
		c.making[k] = true
	}
	return true
}

func (c *Compressor) end(k store.Key) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.making, k)
	<-c.slots
}

// plain is the body that is to be coded.
type plain struct {
	source message.Source
	inline string // without a source
	size   int64
}

func plainOf(r *message.Response) plain {
	if r.Source != nil {
		return plain{source: r.Source, size: r.Size}
	}
	return plain{inline: r.Object.Body}
}

func encode(p plain, c coding.Coding) ([]byte, error) {
	var coded bytes.Buffer
	err := c.Encode(&coded, func(encoder io.Writer) error {
		w := blockWriters.Get().(*blockWriter)
		defer blockWriters.Put(w)
		w.to, w.filled = encoder, 0
		if err := p.writeTo(w); err != nil {
			return err
		}
		return w.pass()
	})
	return coded.Bytes(), err
}

func (p plain) writeTo(w message.BodyWriter) error {
	if p.source == nil {
		return w.Write(bytesview.Bytes(p.inline))
	}
	whole := object.Span{End: p.size}
	if err := p.source.Open(whole); err != nil {
		return err
	}
	return p.source.Send(w, whole)
}

// blockWriter feeds an encoder in blocks of one size, so that its bytes do not depend on how the body arrived.
type blockWriter struct {
	to     io.Writer
	block  [64 << 10]byte
	filled int
}

var blockWriters = sync.Pool{New: func() any { return new(blockWriter) }}

func (w *blockWriter) Flush() error { return nil }

func (w *blockWriter) pass() error {
	_, err := w.to.Write(w.block[:w.filled])
	w.filled = 0
	return err
}

func (w *blockWriter) advance(n int) error {
	w.filled += n
	if w.filled < len(w.block) {
		return nil
	}
	return w.pass()
}

func (w *blockWriter) Write(p []byte) error {
	for len(p) > 0 {
		n := copy(w.block[w.filled:], p)
		if err := w.advance(n); err != nil {
			return err
		}
		p = p[n:]
	}
	return nil
}

func (w *blockWriter) SendChunk(chunk store.Chunk, offset, length int64) (int64, error) {
	free := w.block[w.filled:]
	n, err := chunk.ReadAt(free[:min(int64(len(free)), length)], offset)
	if err != nil {
		return 0, message.ErrChunk
	}
	return int64(n), w.advance(n)
}

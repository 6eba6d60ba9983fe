package cache

import (
	"net/http"

	"tiercache/store"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
)

// EagerChunks is how many chunks have their checksums tested before a head is sent.
const EagerChunks = 8

// Chunks is the body of one version of an object. It passes no fence, since only a committed head leads to it.
type Chunks struct {
	store   *store.Store
	key     store.Key
	version uint64
}

// Chunks gives access to a body. The key is that of the URL's first variant.
func (c *Cache) Chunks(k store.Key, version uint64) Chunks { return Chunks{c.store, k, version} }

// Has looks in the index alone.
func (c Chunks) Has(index int) bool { return c.store.HasChunk(c.key, c.version, index) }

// Get finds a chunk, and counts that as a hit on it.
func (c Chunks) Get(index int) (store.Chunk, bool) { return c.store.Chunk(c.key, c.version, index) }

// Peek is Get without the count.
func (c Chunks) Peek(index int) (store.Chunk, bool) {
	return c.store.PeekChunk(c.key, c.version, index)
}

// Put reports whether the store took the chunk.
func (c Chunks) Put(index int, p []byte) bool {
	return c.store.PutChunk(c.key, c.version, index, p) == nil
}

// Buffer lends n bytes to gather a chunk in, unless fills already hold their share of memory.
func (c Chunks) Buffer(n int64) ([]byte, bool) { return c.store.Buffer(int(n)) }

// Grow exchanges a lent buffer for a larger one that starts with the same bytes, on the same terms.
func (c Chunks) Grow(buffer []byte, n int64) ([]byte, bool) { return c.store.Grow(buffer, int(n)) }

// Release takes a buffer back.
func (c Chunks) Release(buffer []byte) { c.store.Release(buffer) }

// chunksPresent reports whether the store has what the request will read of an entry. An
// entry made of parts has gaps by design, which only a warm-up request may not fill.
func (c *Cache) chunksPresent(q *message.Query, e *object.Entry) bool {
	if e.PartSize > 0 && q.Mode != peerproto.StoredOnly || q.Method == http.MethodHead {
		return true
	}
	q.Caller.MayWait() // a chunk is read to test its checksum
	var room [object.MaxRanges]object.Span
	spans, _ := object.ParseRanges(room[:0], q.Header.Get("Range"), e.Object.Size)
	if len(spans) == 0 || q.Header.Has("If-Range") {
		spans = append(room[:0], object.Span{End: e.Object.Size})
	}
	chunks, tested := c.Chunks(q.Key, e.Object.Version), 0
	for _, s := range spans {
		for index := int(s.Start / e.ChunkSize); int64(index)*e.ChunkSize < s.End; index++ {
			var present bool
			if tested < EagerChunks {
				_, present = chunks.Get(index)
			} else {
				present = chunks.Has(index)
			}
			if !present {
				return false
			}
			tested++
		}
	}
	return true
}

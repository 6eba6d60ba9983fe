package store

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

// itemOverhead is an item's own size, with an allowance for the allocator's rounding.
const itemOverhead = 288

// item is an object in the RAM tier. Every item also has a slot in the index.
type item struct {
	next atomic.Pointer[item] // in its bucket
	id   id
	Object
	marks  atomic.Uint32
	hits   atomic.Uint32 // not yet added to the slot's
	recent atomic.Bool

	older, newer *item // guarded by hotTier.mu
}

func (it *item) cost() int64 {
	n := len(it.Key.Group) + len(it.Key.Member) + len(it.Meta) + len(it.Body)
	for _, tag := range it.Tags {
		n += len(tag) + 16
	}
	return int64(n + n/16 + itemOverhead)
}

// touch writes nothing once an object is hot, so its cache line stays shared between cores.
func (it *item) touch() {
	if n := it.hits.Load(); n < maxHits {
		it.hits.Store(n + 1)
	}
	if !it.recent.Load() {
		it.recent.Store(true)
	}
}

// hotTier holds copies of small objects. Reading takes no lock. A bucket belongs
// to one shard and changes under that shard's lock. Eviction is by CLOCK.
type hotTier struct {
	buckets []atomic.Pointer[item]
	shift   int
	bytes   atomic.Int64
	items   atomic.Int64

	mu    sync.Mutex
	queue item // the head of a ring; newer leads to the oldest
}

func (h *hotTier) init(memory int64) {
	h.shift = bits.Len64(uint64(memory / 512 / shardCount))
	h.buckets = make([]atomic.Pointer[item], shardCount<<h.shift)
	h.queue.older, h.queue.newer = &h.queue, &h.queue
}

func (h *hotTier) bucket(i id) *atomic.Pointer[item] {
	return &h.buckets[uint64(i.shard)<<h.shift|i.hash&(1<<h.shift-1)]
}

func (h *hotTier) find(i id) *item {
	it := h.bucket(i).Load()
	for it != nil && it.id.hash != i.hash {
		it = it.next.Load()
	}
	return it
}

// add needs the shard's lock, and that the id has no item.
func (h *hotTier) add(it *item) {
	bucket := h.bucket(it.id)
	it.next.Store(bucket.Load())
	bucket.Store(it)
	h.bytes.Add(it.cost())
	h.items.Add(1)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.enqueue(it)
}

// remove needs the shard's lock. The item keeps its next, for readers that stand on it.
func (h *hotTier) remove(i id) *item {
	link := h.bucket(i)
	it := link.Load()
	for it != nil && it.id.hash != i.hash {
		link = &it.next
		it = link.Load()
	}
	if it == nil {
		return nil
	}
	link.Store(it.next.Load())
	h.bytes.Add(-it.cost())
	h.items.Add(-1)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.dequeue(it)
	return it
}

func (h *hotTier) enqueue(it *item) {
	it.older, it.newer = h.queue.older, &h.queue
	it.older.newer, h.queue.older = it, it
}

func (h *hotTier) dequeue(it *item) {
	it.older.newer, it.newer.older = it.newer, it.older
	it.older, it.newer = nil, nil
}

// coldest names the next item to go, giving a bounded number of recent ones another round.
func (h *hotTier) coldest() (id, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for spared := 0; h.queue.newer != &h.queue; spared++ {
		it := h.queue.newer
		if spared == 64 || !it.recent.Swap(false) {
			return it.id, true
		}
		h.dequeue(it)
		h.enqueue(it)
	}
	return id{}, false
}

// hotRoom is what store.memory leaves for more items. It is negative when some must go.
func (s *Store) hotRoom() int64 {
	return s.options.Memory - s.buffers.used.Load() - s.fallback.used.Load() - s.hot.bytes.Load()
}

// trimHot must be called without a shard's lock.
func (s *Store) trimHot() {
	for s.hotRoom() < 0 && s.dropColdest() {
	}
}

// dropColdest reports whether the RAM tier had an item.
func (s *Store) dropColdest() bool {
	i, found := s.hot.coldest()
	if !found {
		return false
	}
	t := &s.index[i.shard]
	t.mu.Lock()
	defer t.mu.Unlock()
	if it, current := s.hot.remove(i), t.find(i.hash); it != nil && current != nil {
		current.setHits(current.hits() + it.hits.Load())
	}
	return true
}

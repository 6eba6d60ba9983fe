package cache

import "sync/atomic"

// Activity remembers, in a fixed space, when objects were last served and
// how many clients are reading them, for fileinfo. Objects share slots, so one
// may be forgotten, and a reader count may include a neighbour's.
type Activity struct {
	served  [1 << 15]atomic.Uint64 // 32 bits of the version's hash, then Unix seconds
	readers [1 << 12]atomic.Int32
}

func spread(version uint64) uint64 { return version * 0x9E3779B97F4A7C15 }

// Touch notes that an object is being served.
func (t *Activity) Touch(version uint64, now int64) {
	hash := spread(version)
	slot, value := &t.served[hash>>49], hash<<32|uint64(uint32(now/1000))
	if slot.Load() != value { // a hot object's cache line stays shared between cores
		slot.Store(value)
	}
}

// lastServed gives Unix seconds, or 0.
func (t *Activity) lastServed(version uint64) int64 {
	hash := spread(version)
	if value := t.served[hash>>49].Load(); value>>32 == hash<<32>>32 {
		return int64(uint32(value))
	}
	return 0
}

// Readers is the count of an object's readers.
func (t *Activity) Readers(version uint64) *atomic.Int32 {
	return &t.readers[spread(version)>>52]
}

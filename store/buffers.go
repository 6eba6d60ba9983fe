package store

import (
	"math/bits"
	"sync"
	"sync/atomic"
)

const smallestBuffer = 32 << 10

// bufferPool lends fills their RAM, up to half of store.memory. The RAM tier shrinks to make room.
type bufferPool struct {
	mu        sync.Mutex
	used      atomic.Int64
	emergency atomic.Bool
	classes   [6]sync.Pool // of *[]byte: 32 KiB, doubling up to ChunkLimit
}

func bufferClass(n int) int { return bits.Len(uint(max(n, smallestBuffer)-1) / smallestBuffer) }

func (s *Store) bufferLimit() int64 { return max(s.options.Memory/2, ChunkLimit) }

// Buffer lends n bytes, ChunkLimit at most, or reports that every buffer is in use.
func (s *Store) Buffer(n int) ([]byte, bool) { return s.Grow(nil, n) }

// Grow exchanges a lent buffer for one of n bytes that starts with the same. If it is refused, the caller keeps the old one.
func (s *Store) Grow(old []byte, n int) ([]byte, bool) {
	class := bufferClass(n)
	size := smallestBuffer << class
	reserved := s.reserve(int64(size - cap(old)))
	if !reserved {
		return nil, false
	}
	s.trimHot()
	var grown []byte
	if b, ok := s.buffers.classes[class].Get().(*[]byte); ok {
		grown = (*b)[:n]
	} else {
		grown = make([]byte, n, size)
	}
	if old != nil {
		copy(grown, old)
		s.buffers.classes[bufferClass(cap(old))].Put(&old)
	}
	return grown, true
}

func (s *Store) reserve(size int64) bool {
	p := &s.buffers
	p.mu.Lock()
	defer p.mu.Unlock()
	if excess := p.used.Load() + size - s.bufferLimit(); excess > 0 {
		if s.options.EmergencyMode && !s.Loading() && !p.emergency.Swap(true) {
			s.env.Log.Warn().Int64("excess_bytes", excess).Int64("buffer_bytes", p.used.Load()).Msg("entering Emergency mode: every fill buffer is in use")
		}
		return false
	}
	p.used.Add(size)
	return true
}

// Release takes back what Buffer gave.
func (s *Store) Release(b []byte) {
	p := &s.buffers
	size := int64(cap(b))
	p.classes[bufferClass(cap(b))].Put(&b)
	p.mu.Lock()
	defer p.mu.Unlock()
	// Leaving only once a quarter is free keeps the mode from flapping.
	if p.used.Add(-size) <= s.bufferLimit()*3/4 && p.emergency.Swap(false) {
		s.env.Log.Info().Msg("leaving Emergency mode")
	}
}

// Emergency reports whether the store is in Emergency mode.
func (s *Store) Emergency() bool { return s.buffers.emergency.Load() }

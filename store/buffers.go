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
func (s *Store) Buffer(n int) ([]byte, bool) {
	p, class := &s.buffers, bufferClass(n)
	size := int64(smallestBuffer) << class
	p.mu.Lock()
	if excess := p.used.Load() + size - s.bufferLimit(); excess > 0 {
		if s.options.EmergencyMode && !s.Loading() && !p.emergency.Swap(true) {
			s.env.Log.Warn().Int64("excess_bytes", excess).Int64("buffer_bytes", p.used.Load()).Msg("entering Emergency mode: every fill buffer is in use")
		}
		p.mu.Unlock()
		return nil, false
	}
	p.used.Add(size)
	p.mu.Unlock()
	s.trimHot()
	if b, ok := p.classes[class].Get().(*[]byte); ok {
		return (*b)[:n], true
	}
	return make([]byte, n, size), true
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

package fill

import (
	"slices"

	"tiercache/store"
)

// firstBuffer is what a stream starts with. It gets that much even when fills hold their whole share of memory.
const firstBuffer = store.InlineLimit

func (s *stream) takeFirstBuffer() {
	size := min(firstBuffer, s.chunkSize)
	if s.isSmall() {
		size = min(size, s.window.Length()) // it becomes the stored body
	} else {
		s.buffer, s.pooled = s.chunks.Buffer(size)
	}
	if !s.pooled {
		s.buffer = make([]byte, size)
	}
}

// isOverdrawn reports whether the buffer is beyond the fills' share. The stream
// must then not outlive its readers, whose connections are all that bounds it.
func (s *stream) isOverdrawn() bool { return !s.pooled && !s.isSmall() }

// grow doubles a full buffer that is less than a chunk, and reports whether it did. Refused
// the memory, a whole body settles for chunks of the buffer's size, so that it is still stored.
func (s *stream) grow() bool {
	size := min(2*int64(len(s.buffer)), s.chunkSize)
	if size == int64(len(s.buffer)) {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var larger []byte
	var granted bool
	if s.pooled {
		larger, granted = s.chunks.Grow(s.buffer, size)
	} else {
		larger, granted = s.chunks.Buffer(size)
		copy(larger, s.buffer)
	}
	if granted {
		s.buffer, s.pooled = larger, true
	} else if !s.chunked {
		s.chunkSize = int64(len(s.buffer))
	}
	return granted
}

// trimBuffer moves a body that has turned out small into memory of its own size, which the store can keep.
func (s *stream) trimBuffer() {
	s.mu.Lock()
	defer s.mu.Unlock()
	body := slices.Clone(s.buffer[:s.filled])
	if s.pooled {
		s.chunks.Release(s.buffer)
	}
	s.buffer, s.pooled = body, false
}

package fill

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/store"
	"tiercache/store/bytesview"
	"tiercache/tier/cache"
	"tiercache/tier/object"
)

// A body of unknown length may never end by itself. With nobody reading, it is given up
// once it has taken as long as its TTL, and so would be stale on arrival; but within these bounds.
const (
	minUnwatched = 5 * time.Second
	maxUnwatched = 10 * time.Minute
)

var (
	errAbandoned = errors.New("nobody reads the body, and it cannot be stored")
	errPanicked  = errors.New("internal error")
	errInStore   = errors.New("those bytes have left the buffer")
)

// stream is a body on its way from upstream into the store, with clients reading along. It holds one chunk
// in RAM at most; readers that are further behind read the store, so none of them slows it. Only once the store
// has refused a chunk does it go at its readers' pace, so that all still get the whole body from one fetch.
type stream struct {
	filler    *Filler
	fill      *fill
	chunks    cache.Chunks
	window    object.Span // of the object; End is -1 while unknown
	hash      *xxh3.Hasher
	pooled    bool // buffer is the store's
	chunked   bool // it is a part: even a small one is stored as a chunk, and the chunks' size is given
	early     error
	unwatched time.Duration

	mu        sync.Mutex
	changed   sync.Cond
	buffer    []byte
	chunkSize int64 // settled before base first moves
	base      int64 // the offset of buffer[0]
	received  int64 // readers may have the bytes before it
	filled    int64 // the pump's own count, ahead of received
	unstored  bool
	closed    bool // to new readers
	done      bool
	err       error
	readers   []*reader
}

func (f *Filler) newStream(of *fill, chunks cache.Chunks, window object.Span, chunkSize int64) *stream {
	s := &stream{filler: f, fill: of, chunks: chunks, window: window, chunkSize: chunkSize}
	s.changed.L = &s.mu
	s.base, s.received, s.filled = window.Start, window.Start, window.Start
	s.takeFirstBuffer()
	return s
}

// isSmall reports whether the body is known to fit its first buffer.
func (s *stream) isSmall() bool { return s.window.End >= 0 && s.window.Length() <= firstBuffer }

// fillAtOnce makes one read of a small body, and reports whether that was all of it.
func (s *stream) fillAtOnce(body io.ReadCloser) bool {
	if !s.isSmall() {
		return false
	}
	if len(s.buffer) > 0 {
		var n int
		n, s.early = body.Read(s.buffer)
		s.filled += int64(n)
	}
	if s.filled < s.window.End {
		s.received = s.filled
		return false
	}
	body.Close()
	return true
}

func (s *stream) limitUnwatched(ttl time.Duration) {
	s.unwatched = min(max(ttl, minUnwatched), maxUnwatched)
}

func (s *stream) keepDigest() {
	s.hash = xxh3.New()
	_, _ = s.hash.Write(s.buffer[:s.filled-s.base])
}

func (s *stream) digest() uint64 {
	if s.hash == nil {
		return 0
	}
	return s.hash.Sum64()
}

func (s *stream) size() int64 { return s.filled }

func (s *stream) isInline() bool { return !s.chunked && s.base == 0 && s.filled <= store.InlineLimit }

// inlineBody is the whole body if that is small.
func (s *stream) inlineBody() string {
	if !s.isInline() {
		return ""
	}
	return bytesview.String(s.buffer)
}

// pump reads the body to its end, and calls finished before readers learn of
// that end: a client that has the whole body finds it stored when it asks again.
func (s *stream) pump(body io.ReadCloser, finished func(stored bool)) {
	defer s.filler.survivePanic(func() { finished(false); s.end(errPanicked) })
	err := s.readAll(body)
	body.Close()
	if err == nil {
		s.flush()
	}
	finished(err == nil && !s.unstored)
	if s.unstored {
		s.closeToReaders()
	}
	s.end(err)
}

func (s *stream) readAll(body io.Reader) error {
	started := time.Now()
	for err := s.early; s.filled != s.window.End; {
		switch {
		case errors.Is(err, io.EOF) && s.window.End < 0:
			return nil
		case errors.Is(err, io.EOF):
			return io.ErrUnexpectedEOF
		case err != nil:
			return err
		}
		watched := s.announce()
		needsReaders := s.unstored || s.isOverdrawn()
		if !watched && (needsReaders || s.window.End < 0 && time.Since(started) > s.unwatched) {
			s.filler.fills.closeToJoiners(s.fill)
			watched = s.announce()
			if !watched {
				s.setUnstored(needsReaders)
				return errAbandoned
			}
		}
		if s.filled-s.base == int64(len(s.buffer)) {
			s.makeRoom()
		}
		free := s.buffer[s.filled-s.base:]
		if s.window.End >= 0 {
			free = free[:min(int64(len(free)), s.window.End-s.filled)]
		}
		var n int
		n, err = body.Read(free)
		if s.hash != nil {
			_, _ = s.hash.Write(free[:n])
		}
		s.filled += int64(n)
	}
	return nil
}

// announce lets readers have what has been read, and reports whether there are any.
func (s *stream) announce() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.received = s.filled
	s.changed.Broadcast()
	return len(s.readers) > 0
}

// makeRoom deals with a full buffer: it grows towards a chunk, or is stored, or is waited out.
func (s *stream) makeRoom() {
	grown := s.grow()
	if grown {
		return
	}
	storable := !s.unstored && int64(len(s.buffer)) == s.chunkSize && (s.chunked || s.filled <= s.filler.cache.MaxObjectSize())
	stored := storable && s.putChunk()
	if !stored && !s.closed {
		s.setUnstored(true)
		// Newcomers are let in for as long as the buffer must be kept anyway.
		s.mu.Lock()
		s.awaitReaders()
		s.mu.Unlock()
		s.closeToReaders()
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !stored {
		s.awaitReaders()
	}
	s.base = s.filled
}

func (s *stream) setUnstored(unstored bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unstored = unstored
	s.changed.Broadcast()
}

// closeToReaders comes before the loss of bytes that the store lacks.
func (s *stream) closeToReaders() {
	s.filler.fills.closeToJoiners(s.fill)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
}

func (s *stream) putChunk() bool {
	return s.chunks.Put(int(s.base/s.chunkSize), s.buffer[:s.filled-s.base])
}

// flush stores the last chunk, or turns a small body into one that the store can keep.
func (s *stream) flush() {
	switch {
	case s.unstored:
	case s.isInline():
		if !s.isSmall() {
			s.trimBuffer()
		}
	case s.filled > s.base:
		stored := s.putChunk()
		s.setUnstored(!stored)
	}
}

// end tells the readers, and gives the buffer back once none of them depends on it.
func (s *stream) end(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.done, s.err = true, err
	if err == nil {
		s.received = s.filled
	}
	s.changed.Broadcast()
	s.unstored, s.closed = s.unstored || err != nil, s.closed || err != nil
	if s.unstored {
		s.awaitReaders()
	}
	if s.pooled {
		s.chunks.Release(s.buffer)
		s.buffer, s.pooled, s.base = nil, false, s.received
	}
}

package fill

import (
	"io"
	"slices"
	"time"

	"tiercache/tier/message"
)

// reader is one client's place in a stream.
type reader struct {
	stream   *stream
	at       int64 // it needs nothing before this offset; guarded by the stream's lock
	gone     bool  // its client has; likewise
	detached bool  // the stream does not wait for it; likewise
}

// attach returns nil once bytes may have gone by that a new reader could not get.
func (s *stream) attach() *reader {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	r := &reader{stream: s, at: s.window.Start}
	s.readers = append(s.readers, r)
	return r
}

func (r *reader) close() {
	s := r.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	s.readers = slices.DeleteFunc(s.readers, func(other *reader) bool { return other == r })
	s.changed.Broadcast()
}

func (r *reader) interrupt() {
	s := r.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	r.gone = true
	s.changed.Broadcast()
}

// detach lets the stream run on without this reader.
func (r *reader) detach() {
	s := r.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	r.detached = true
	s.changed.Broadcast()
}

// chunkSize is that of the chunks that the stream has moved past.
func (r *reader) chunkSize() int64 {
	r.stream.mu.Lock()
	defer r.stream.mu.Unlock()
	return r.stream.chunkSize
}

func (r *reader) covers(at int64) bool {
	w := r.stream.window
	return at >= w.Start && (w.End < 0 || at < w.End)
}

// readAt waits for the byte at an offset and copies from there. It gives
// errInStore for bytes that the stream has moved past, and io.EOF at a clean end.
func (r *reader) readAt(p []byte, at int64) (int, error) {
	s := r.stream
	s.mu.Lock()
	defer s.mu.Unlock()
	r.at = at
	if s.unstored && at >= s.received {
		s.changed.Broadcast()
	}
	for at >= s.received && !s.done && !r.gone {
		s.changed.Wait()
	}
	switch {
	case r.gone:
		return 0, message.ErrGone
	case at < s.base:
		return 0, errInStore
	case at < s.received:
		return copy(p, s.buffer[at-s.base:s.received-s.base]), nil
	case s.err != nil:
		return 0, s.err
	}
	return 0, io.EOF
}

// progress is how far the body has come.
func (r *reader) progress() int64 {
	r.stream.mu.Lock()
	defer r.stream.mu.Unlock()
	return r.stream.received
}

// awaitEnd waits a while for the end of the body, and gives its size and digest
// if it came whole. It gives up at once if the stream is waiting for this reader.
func (r *reader) awaitEnd(timeout time.Duration) (size int64, digest uint64, ended bool) {
	s := r.stream
	limit := s.newDeadline(timeout)
	defer limit.timer.Stop()
	s.mu.Lock()
	defer s.mu.Unlock()
	for !s.done && (!s.unstored || r.detached) && !limit.passed {
		s.changed.Wait()
	}
	if !s.done || s.err != nil {
		return -1, 0, false
	}
	return s.received, s.digest(), true
}

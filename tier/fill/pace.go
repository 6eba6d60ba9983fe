package fill

import (
	"slices"
	"time"
)

// lagTimeout is how long a reader that has had all of an unstored stream's buffer waits for the others to have it too.
// It is well under the time after which an origin gives up on a response that is not being read.
const lagTimeout = 5 * time.Second

func (r *reader) holdsBuffer() bool { return !r.detached && r.at < r.stream.received }
func (r *reader) awaitsMore() bool  { return !r.detached && r.at >= r.stream.received && !r.stream.done }

// awaitReaders waits, with mu held, until every reader is past the buffer. Those that keep another waiting for
// lagTimeout are detached, and fetch the rest for themselves. With none waiting, their connections' timeouts bound this.
func (s *stream) awaitReaders() {
	var lag *deadline
	for slices.ContainsFunc(s.readers, (*reader).holdsBuffer) {
		if lag == nil && slices.ContainsFunc(s.readers, (*reader).awaitsMore) {
			lag = s.newDeadline(lagTimeout)
		}
		s.changed.Wait()
		if lag != nil && lag.passed {
			s.detachLaggards()
			lag = nil
		}
	}
	if lag != nil {
		lag.timer.Stop()
	}
}

// detachLaggards needs mu. It spares them if whoever waited has left.
func (s *stream) detachLaggards() {
	if !slices.ContainsFunc(s.readers, (*reader).awaitsMore) {
		return
	}
	for _, r := range s.readers {
		r.detached = r.detached || r.holdsBuffer()
	}
}

// deadline ends a wait for a stream to change.
type deadline struct {
	timer  *time.Timer
	passed bool // guarded by the stream's lock
}

func (s *stream) newDeadline(timeout time.Duration) *deadline {
	d := new(deadline)
	d.timer = time.AfterFunc(timeout, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		d.passed = true
		s.changed.Broadcast()
	})
	return d
}

package upstream

import (
	"io"
	"sync"
	"sync/atomic"
	"time"
)

// maxKept is the longest streamed body that is copied in case it must be sent again.
const maxKept = 64 << 10

// keptBody is a streamed body that leaves a copy of itself as it is read.
// Reading it ahead instead would hold back its first bytes.
type keptBody struct {
	source    io.Reader
	interrupt func()
	length    int64

	mu      sync.Mutex // held while reading
	content []byte     // does not change once whole is set
	whole   atomic.Bool
}

// KeepingBody returns the request such that a short streamed body, once read to
// its end, no longer keeps it from being Replayable.
func (r *Request) KeepingBody() *Request {
	if !idempotent(r.Method) {
		return r
	}
	return r.KeepingAnyBody()
}

// KeepingAnyBody is KeepingBody for every method, where upstream can say that it has not acted on a request.
func (r *Request) KeepingAnyBody() *Request {
	interrupter, ok := r.Body.(Interrupter)
	if !ok || r.BodyLength <= 0 || r.BodyLength > maxKept {
		return r
	}
	keeping := *r
	keeping.Body = &keptBody{source: r.Body, interrupt: interrupter.Interrupt, length: r.BodyLength}
	return &keeping
}

// KeepsBody reports whether the body, if there is one, will be at hand once it has been read.
func (r *Request) KeepsBody() bool {
	_, keeps := r.Body.(*keptBody)
	return keeps || !r.streamed()
}

// BodyAtHand reports whether the body, if there is one, can be sent again.
func (r *Request) BodyAtHand() bool { return !r.streamed() || r.kept() != nil }

// kept returns the copy of a streamed body, or nil unless there is a whole one.
func (r *Request) kept() []byte {
	if k, ok := r.Body.(*keptBody); ok && k.whole.Load() {
		return k.content
	}
	return nil
}

func (k *keptBody) Read(p []byte) (int, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.whole.Load() {
		return 0, io.EOF
	}
	n, err := k.source.Read(p[:min(int64(len(p)), k.length-int64(len(k.content)))])
	k.content = append(k.content, p[:n]...)
	k.whole.Store(int64(len(k.content)) == k.length)
	return n, err
}

// Interrupt first takes what the client has already sent: a connection can fail
// before the uploader has begun to read.
func (k *keptBody) Interrupt() {
	overdue := time.AfterFunc(uploadGrace, k.interrupt)
	_, _ = io.Copy(io.Discard, k) // after an error the copy is not whole, and is not used
	if overdue.Stop() && !k.whole.Load() {
		k.interrupt()
	}
}

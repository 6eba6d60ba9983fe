package fill

import (
	"errors"
	"io"
	"net/http"
	"sync"

	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// maxResumes bounds how often one body moves to another server.
const maxResumes = 4

// resumingBody is a body that carries on, by Range, at the next parent when its own
// fails, or at another origin server. The failure of a sole origin is passed on.
type resumingBody struct {
	upstream fetch.Upstream
	q        *message.Owned
	fields   header.List
	size     int64          // negative when unknown
	window   object.Span    // what is still to come
	from     *fetch.Fetched // whose body is being read
	resumes  int

	mu     sync.Mutex // Close may come while Read waits
	closed bool
}

// resumable wraps a body, which is window of the object that fields describe, if it can be resumed safely.
func (f *Filler) resumable(q *message.Owned, got *fetch.Fetched, fields header.List, size int64, window object.Span) io.ReadCloser {
	hasNowhereElse := !got.FromPeer && !q.Vhost.Upstream.HasSeveral()
	if got.Arrived || hasNowhereElse || q.Method == http.MethodPost || window.Empty() || object.StrongValidator(fields) == "" {
		return got.Body
	}
	return &resumingBody{upstream: f.upstream, q: q, fields: fields, size: size, window: window, from: got}
}

func (b *resumingBody) Read(p []byte) (int, error) {
	for {
		n, err := b.from.Body.Read(p)
		b.window.Start += int64(n)
		if err == nil || errors.Is(err, io.EOF) || b.window.Empty() {
			return n, err
		}
		resumed := b.resume()
		if !resumed {
			return n, err
		}
		if n > 0 {
			return n, nil
		}
	}
}

func (b *resumingBody) resume() bool {
	b.resumes++
	if b.resumes > maxResumes || b.isClosed() || b.from.PeerIsWell() {
		return false
	}
	rest := fetch.Plan{Part: b.window}
	if b.size < 0 {
		// Only the end mark may be missing, and a Range past the last byte would be refused.
		rest.Part = object.Span{Start: max(b.window.Start-1, 0), End: object.Endless}
	}
	if !b.from.FromPeer {
		rest.Avoid = b.from.Source
	}
	got, err := b.upstream.Fetch(b.q, rest)
	if err != nil {
		return false
	}
	if err := b.seek(got, rest.Part); err != nil {
		got.Body.Close()
		return false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.from.Body.Close()
	b.from = got
	if b.closed {
		got.Body.Close()
	}
	return !b.closed
}

func (b *resumingBody) isClosed() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.closed
}

func (b *resumingBody) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	return b.from.Body.Close()
}

// seek checks that got is more of the same body, and leaves it at the first byte still to come.
func (b *resumingBody) seek(got *fetch.Fetched, asked object.Span) error {
	if !mayContinueShared(b.q, got) {
		return message.ErrChanged
	}
	size := b.size
	if size < 0 {
		size = got.Length
		if got.Status == http.StatusPartialContent {
			_, size, _ = got.ContentRange()
		}
		asked.End = size
	}
	if err := seek(got, b.fields, size, asked); err != nil {
		return err
	}
	_, err := io.CopyN(io.Discard, got.Body, b.window.Start-asked.Start)
	return err
}

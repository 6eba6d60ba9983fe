package tier

import (
	"context"
	"errors"
	"io"
	"net/http"

	"tiercache/tier/header"
	"tiercache/tier/ttl"
)

// maxResumes bounds how often one body moves to another server.
const maxResumes = 4

// resumingBody is a body that carries on, by Range, at the next parent when its own
// fails, or at another origin server. The failure of a sole origin is passed on.
type resumingBody struct {
	io.ReadCloser
	x       *exchange // a fork: the body may outlive the request
	fields  header.List
	size    int64 // negative when unknown
	window  span  // what is still to come
	source  string
	peer    bool // source is a parent
	resumes int
}

// resumable wraps the body of a new answer, which begins at start, where it can be resumed safely.
func (x *exchange) resumable(got *fetched, reason ttl.Reason, start int64) io.ReadCloser {
	window, size := span{start, x.answer.size}, x.answer.size
	if got.Status == http.StatusPartialContent {
		window.end = min(got.plan.part.end, size)
	}
	if !reason.Shareable() || x.answer.status != http.StatusOK {
		return got.Body
	}
	return x.resumeFrom(got, got.Header, size, window)
}

func (x *exchange) resumeFrom(got *fetched, fields header.List, size int64, window span) io.ReadCloser {
	if got.Arrived || !got.peer && !x.vhost.Upstream.HasSeveral() || x.req.Method == http.MethodPost || window.empty() || strongValidator(fields) == "" {
		return got.Body
	}
	return &resumingBody{ReadCloser: got.Body, x: x.fork(), fields: fields, size: size, window: window, source: got.Source, peer: got.peer}
}

func (b *resumingBody) Read(p []byte) (int, error) {
	for {
		n, err := b.ReadCloser.Read(p)
		b.window.start += int64(n)
		if err == nil || errors.Is(err, io.EOF) || b.window.empty() || !b.resume() {
			return n, err
		}
		if n > 0 {
			return n, nil
		}
	}
}

func (b *resumingBody) resume() bool {
	if b.resumes++; b.resumes > maxResumes || b.peer && b.x.tier.env.Parents.Answers(context.Background(), b.source) {
		return false
	}
	asked := b.window
	if b.size < 0 {
		// Only the end mark may be missing, and a Range past the last byte would be refused.
		asked = span{max(b.window.start-1, 0), endless}
	}
	rest := b.x.objectRequest(plan{part: asked})
	if !b.peer {
		rest.Avoid = b.source
	}
	got, err := b.x.fetch(rest, false)
	if err != nil {
		return false
	}
	if b.seek(got, asked) != nil {
		got.Body.Close()
		return false
	}
	b.Close()
	b.ReadCloser, b.source, b.peer = got.Body, got.Source, got.peer
	return true
}

// seek checks that got is more of the same body, and leaves it at the first byte still to come.
func (b *resumingBody) seek(got *fetched, asked span) error {
	// The rest may be stored for all, and a date alone does not prove it the same as the public start.
	if !got.Header.Has("ETag") && !b.x.judge(got, http.StatusOK, got.Header, nil).reason.Shareable() {
		return errChanged
	}
	size := b.size
	if size < 0 {
		if size = got.Length; got.Status == http.StatusPartialContent {
			_, size, _ = got.contentRange()
		}
		asked.end = size
	}
	if err := got.seek(b.fields, size, asked); err != nil {
		return err
	}
	_, err := io.CopyN(io.Discard, got.Body, b.window.start-asked.start)
	return err
}

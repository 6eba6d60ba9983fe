package fetch

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"

	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/upstream"
)

// completing makes whole a part that upstream sends less of than we asked for, as RFC 9110 section 15.3.7 lets it.
type completing struct{ Upstream }

func (c completing) Fetch(q *message.Owned, p Plan) (*Fetched, error) {
	got, err := c.Upstream.Fetch(q, p)
	if err != nil || got.Status != http.StatusPartialContent || p.Part.Empty() || p.Part.End == object.Endless {
		return got, err
	}
	sent, total, valid := got.ContentRange()
	whole := object.Span{Start: p.Part.Start, End: min(p.Part.End, total)}
	if !valid || sent.Start != whole.Start || sent.End >= whole.End || object.StrongValidator(got.Header) == "" {
		return got, nil
	}
	got.Body = &piecedBody{upstream: c.Upstream, q: q, first: got, total: total, rest: object.Span{Start: sent.End, End: whole.End}, piece: got.Body}
	_, contentRange, _ := strings.Cut(string(whole.AppendContentRange(nil, total)), ": ")
	got.Header.Set("Content-Range", strings.TrimSpace(contentRange))
	got.Length, got.Arrived = whole.Length(), false
	return got, nil
}

// piecedBody is one part, read from as many responses as it takes. Each brings at least a byte, so it ends.
type piecedBody struct {
	upstream Upstream
	q        *message.Owned
	first    *Fetched
	total    int64
	rest     object.Span // after the piece being read

	mu     sync.Mutex // Close may come while Read waits
	piece  io.ReadCloser
	closed bool
}

func (b *piecedBody) Read(p []byte) (int, error) {
	for {
		n, err := b.piece.Read(p)
		switch {
		case !errors.Is(err, io.EOF) || b.rest.Empty():
			return n, err
		case n > 0:
			return n, nil
		}
		if err := b.fetchNext(); err != nil {
			return 0, err
		}
	}
}

func (b *piecedBody) fetchNext() error {
	got, err := b.upstream.Fetch(b.q, Plan{Part: b.rest})
	if err != nil {
		return err
	}
	sent, total, valid := got.ContentRange()
	b.mu.Lock()
	defer b.mu.Unlock()
	switch {
	case b.closed:
		err = context.Canceled
	case got.Status != http.StatusPartialContent || !valid || total != b.total || sent.Start != b.rest.Start || sent.End > b.rest.End,
		!object.SameBytes(b.first.Header, got.Header):
		err = &upstream.Failure{Cause: upstream.Malformed, Err: errors.New("the rest of a part is not of the same object"), Sent: true}
	default:
		b.piece.Close()
		b.piece, b.rest.Start = got.Body, sent.End
		return nil
	}
	got.Body.Close()
	return err
}

func (b *piecedBody) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed = true
	return b.piece.Close()
}

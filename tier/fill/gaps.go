package fill

import (
	"errors"
	"io"
	"net/http"

	"github.com/zeebo/xxh3"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

func (b *body) own() *message.Owned {
	if b.owned == nil {
		b.owned = b.query.Own()
	}
	return b.owned
}

func (b *body) dropIfChanged(err error) error {
	if errors.Is(err, message.ErrChanged) {
		b.filler.cache.Drop(b.entry.Object)
	}
	return err
}

// bridgeGap gets bytes that went missing after the head was sent, without ever
// joining two versions. It returns what is left to send.
func (b *body) bridgeGap(w message.BodyWriter, span object.Span, tries int) (object.Span, error) {
	if b.reader != nil && b.entry.PartSize == 0 && (b.size < 0 || object.StrongValidator(header.FromBlock(b.entry.Lines)) == "") {
		b.reader.detach()
		ended := b.awaitEnd(maxUnwatched)
		if !ended {
			return span, errGap
		}
		span.End = min(span.End, b.size)
		b.wanted = span.End
	}
	switch {
	case b.entry.Digest != 0:
		return object.Span{}, b.resendByDigest(w, span)
	case tries > 1:
		// The store lost what was fetched just now, so this time the bytes bypass it.
		b.leaveUpstream()
		return span, b.openRest(span.Start)
	}
	return span, b.openGap(span.Start)
}

func (b *body) partID(offset int64) fillID {
	return fillID{key: b.own().Key, version: b.entry.Object.Version, offset: offset}
}

// openGap finds a source for bytes that are not in the store: a part that
// nobody has read yet, or a chunk that was evicted or damaged.
func (b *body) openGap(at int64) error {
	b.leaveUpstream()
	if b.entry.Object == nil {
		return b.openRest(at)
	}
	step := b.entry.PartSize
	if step == 0 {
		step = cache.EagerChunks * store.ChunkLimit / b.entry.ChunkSize * b.entry.ChunkSize
	}
	window := object.Span{Start: at - at%step, End: min(at-at%step+step, b.size)}
	f, leads := b.filler.fills.enter(b.partID(window.Start), 0)
	if leads {
		defer b.filler.fills.publish(f, nil)
		if b.chunks().Has(int(at / b.entry.ChunkSize)) {
			return nil // the last fill of this part has just left
		}
	} else {
		err := b.joinPart(f)
		if err != nil || b.reader != nil {
			return err
		}
		f = &fill{id: f.id}
	}
	content, err := b.fetchWindow(window)
	if err != nil {
		return err
	}
	b.streamPart(f, content, window)
	return nil
}

// joinPart reads along with another's fill of a part, if that is still possible.
func (b *body) joinPart(f *fill) error {
	defer f.joining.Done()
	err := b.filler.fills.await(f, b.query, nil)
	if err == nil && f.stream != nil {
		b.reader = f.stream.attach()
	}
	return err
}

// streamPart reads on from a part's content, through the store.
func (b *body) streamPart(f *fill, content io.ReadCloser, window object.Span) {
	filler := b.filler
	s := filler.newStream(f, filler.cache.Chunks(b.own().Key, b.entry.Object.Version), window, b.entry.ChunkSize)
	s.chunked = true
	b.reader, f.stream = s.attach(), s
	go s.pump(content, func(bool) { filler.fills.retire(f) })
}

// openRest continues a response that is not stored, past the part that its first request asked for.
func (b *body) openRest(at int64) error {
	window := object.Span{Start: at, End: min(max(b.wanted, at+1), b.size)}
	content, err := b.fetchWindow(window)
	if err == nil {
		b.relayed = &relayed{body: content, at: window.Start, end: window.End}
	}
	return err
}

// fetchWindow asks upstream for some bytes of this very body.
func (b *body) fetchWindow(window object.Span) (io.ReadCloser, error) {
	q, fields := b.own(), header.FromBlock(b.entry.Lines)
	got, err := b.filler.upstream.Fetch(q, fetch.Plan{Part: window, WarmUp: true})
	if err != nil {
		return nil, err
	}
	if b.refetch.Why == "" {
		b.refetch = got.Forward(message.ForwardPartial)
	}
	err = seek(got, fields, b.size, window)
	switch {
	case err != nil:
	case !b.shareable:
		return got.Body, nil
	case mayContinueShared(q, got):
		return b.filler.resumable(q, got, fields, b.size, window), nil
	default:
		err = message.ErrChanged
	}
	got.Body.Close()
	return nil, err
}

// resendByDigest serves a body that has no strong validator from a whole new
// fetch. The last byte waits until the digest proves that it is the same body.
func (b *body) resendByDigest(w message.BodyWriter, span object.Span) error {
	if !b.chunks().Has(int(span.Start / b.entry.ChunkSize)) {
		b.filler.cache.Drop(b.entry.Object) // a chunk that is only unreadable for now is no reason to
	}
	got, err := b.filler.fetchAlone(b.own(), fetch.Plan{})
	if err != nil {
		return err
	}
	defer got.Body.Close()
	if got.Status != b.entry.Status && isPassingError(got.Status) {
		return errGap
	}
	if got.Status != b.entry.Status || got.Status == http.StatusOK && got.Length >= 0 && got.Length != b.size {
		return message.ErrChanged
	}
	hash := xxh3.New()
	source := io.TeeReader(io.LimitReader(got.Body, b.size+1), hash)
	if _, err := io.CopyN(io.Discard, source, span.Start); err != nil {
		return changedIfShort(err)
	}
	span.End--
	if _, err := copyOut(w, span, false, func(p []byte, _ int64) (int, error) { return source.Read(p) }); err != nil {
		return changedIfShort(err)
	}
	var last [1]byte
	if _, err := io.ReadFull(source, last[:]); err != nil {
		return changedIfShort(err)
	}
	if _, err := io.Copy(io.Discard, source); err != nil {
		return err
	}
	if hash.Sum64() != b.entry.Digest {
		return message.ErrChanged
	}
	return w.Write(last[:])
}

// changedIfShort tells a body that ended cleanly too soon from a transfer that failed, which says nothing of the object.
func changedIfShort(err error) error {
	if errors.Is(err, io.EOF) {
		return message.ErrChanged
	}
	return err
}

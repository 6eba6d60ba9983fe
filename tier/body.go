package tier

import (
	"errors"
	"io"
	"net/http"
	"sync"

	"github.com/zeebo/xxh3"

	"tiercache/tier/header"
)

// maxGapTries bounds the fetches in a row that bring a body no further.
const maxGapTries = 3

// ErrChunk is what a Responder returns when a stored chunk can no longer be read.
var ErrChunk = errors.New("the stored chunk cannot be read")

var errGap = errors.New("the bytes are not here")

// copyBuffer is what a connection holds while it reads along with upstream.
type copyBuffer [32 << 10]byte

var copyBuffers = sync.Pool{New: func() any { return new(copyBuffer) }}

// prepare finds the first bytes of a body before the head commits us to it.
func (x *exchange) prepare(body span) error {
	a := &x.answer
	x.out.wanted = body.end
	switch {
	case body.empty() || a.hasInlineBody():
		return nil
	case a.reader != nil && a.reader.covers(body.start), a.relayed != nil && a.relayed.covers(body.start):
		return nil
	case a.object != nil && x.tier.env.Store.HasChunk(x.key, a.object.Version, int(body.start/a.chunkSize)):
		return nil
	}
	return x.openGap(body.start)
}

func (a *answer) hasInlineBody() bool { return a.object != nil && a.inline() }

func (r *relayed) covers(at int64) bool { return r.at <= at && at < r.end }

// send writes some bytes of the answer's body, from wherever each stretch of them is.
func (x *exchange) send(body span) error {
	a := &x.answer
	if a.hasInlineBody() {
		return x.out.write(readOnly(a.object.Body[body.start:body.end]))
	}
	if a.object != nil {
		readers := x.tier.activity.readersOf(a.object.Version)
		readers.Add(1)
		defer readers.Add(-1)
	}
	x.out.wanted = body.end
	if body.end < 0 {
		body.end = endless
	}
	for tries := 0; !body.empty(); {
		n, err := x.sendStretch(body)
		if body.start += n; n > 0 {
			tries = 0
		}
		switch {
		case errors.Is(err, io.EOF) && body.end == endless:
			return nil
		case errors.Is(err, errGap) || errors.Is(err, ErrChunk):
			if tries++; tries > maxGapTries {
				return err
			}
			if err := x.bridgeGap(&body, tries); err != nil {
				x.dropIfChanged(err)
				return err
			}
		case err != nil:
			return err
		}
	}
	return nil
}

func (x *exchange) sendStretch(body span) (int64, error) {
	a := &x.answer
	if a.relayed != nil && a.relayed.covers(body.start) {
		return x.sendRelayed(body)
	}
	find := x.tier.env.Store.Chunk
	if a.reader != nil && a.reader.covers(body.start) {
		if n, err := x.sendArriving(body); !errors.Is(err, errInStore) || n > 0 {
			return n, ignore(err, errInStore)
		}
		// Catching up with a fill is no hit. Counted as one, the chunk would outlive its head.
		find = x.tier.env.Store.PeekChunk
	}
	if a.object == nil {
		return 0, errGap
	}
	chunk, found := find(x.key, a.object.Version, int(body.start/a.chunkSize))
	offset := body.start % a.chunkSize
	if !found || offset >= int64(chunk.Len()) {
		return 0, errGap
	}
	return x.out.sendChunk(chunk, offset, min(int64(chunk.Len())-offset, body.length()))
}

func ignore(err, expected error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}

// sendArriving reads along with a fill until it falls behind the fill's buffer.
func (x *exchange) sendArriving(body span) (int64, error) {
	r := x.answer.reader
	if end := r.stream.window.end; end >= 0 {
		body.end = min(body.end, end)
	}
	return x.copyOut(body, r.readAt)
}

func (x *exchange) sendRelayed(body span) (int64, error) {
	r := x.answer.relayed
	if _, err := io.CopyN(io.Discard, r.body, body.start-r.at); err != nil {
		return 0, err
	}
	n, err := x.copyOut(span{body.start, min(body.end, r.end)}, func(p []byte, _ int64) (int, error) { return r.body.Read(p) })
	r.at = body.start + n
	return n, err
}

// copyOut sends the head first, so that the client has it while the body is awaited.
func (x *exchange) copyOut(body span, read func(p []byte, at int64) (int, error)) (int64, error) {
	if err := x.out.w.Flush(); err != nil {
		return 0, err
	}
	buffer := copyBuffers.Get().(*copyBuffer)
	defer copyBuffers.Put(buffer)
	at := body.start
	for at < body.end {
		n, err := read(buffer[:min(int64(len(buffer)), body.end-at)], at)
		if n > 0 {
			if err := x.out.write(buffer[:n]); err != nil {
				return at - body.start, err
			}
		}
		if at += int64(n); err != nil && at < body.end {
			return at - body.start, err
		}
	}
	return at - body.start, nil
}

// bridgeGap gets bytes that went missing after the head was sent, without ever joining two versions.
func (x *exchange) bridgeGap(body *span, tries int) error {
	a := &x.answer
	if a.reader != nil && a.partSize == 0 && (a.size < 0 || strongValidator(header.FromBlock(a.lines)) == "") {
		// The size and the digest are known only once the fill has ended.
		var ended bool
		if a.size, a.digest, ended = a.reader.awaitEnd(unwatchedLimit); !ended {
			return errGap
		}
		body.end = min(body.end, a.size)
		x.out.wanted = body.end
	}
	if a.digest != 0 {
		err := x.resendByDigest(*body)
		body.start = body.end
		return err
	}
	if tries > 1 {
		// The store lost what was fetched just now, so this time the bytes go by it.
		a.close()
		return x.openRest(body.start)
	}
	return x.openGap(body.start)
}

// resendByDigest serves a body that has no strong validator from a whole new
// fetch. The last byte waits until the digest proves that it is the same body.
func (x *exchange) resendByDigest(body span) error {
	x.detach()
	x.dropAnswered()
	got, err := x.fetch(x.objectRequest(plan{}), false)
	if err != nil {
		return err
	}
	defer got.Body.Close()
	if got.Status != x.answer.status || got.Status == http.StatusOK && got.Length >= 0 && got.Length != x.answer.size {
		return errChanged
	}
	hash := xxh3.New()
	source := io.TeeReader(io.LimitReader(got.Body, x.answer.size+1), hash)
	if _, err := io.CopyN(io.Discard, source, body.start); err != nil {
		return errChanged
	}
	if _, err := x.copyOut(span{body.start, body.end - 1}, func(p []byte, _ int64) (int, error) { return source.Read(p) }); err != nil {
		return errChanged
	}
	var last [1]byte
	if _, err := io.ReadFull(source, last[:]); err != nil {
		return errChanged
	}
	if _, err := io.Copy(io.Discard, source); err != nil || hash.Sum64() != x.answer.digest {
		return errChanged
	}
	return x.out.write(last[:])
}

func (x *exchange) dropIfChanged(err error) {
	if errors.Is(err, errChanged) {
		x.dropAnswered()
	}
}

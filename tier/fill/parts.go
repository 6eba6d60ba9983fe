package fill

import (
	"errors"
	"io"
	"net/http"

	"tiercache/store"
	"tiercache/tier/cache"
	"tiercache/tier/fetch"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/upstream"
)

// partGeometry cuts part_size into equal chunks that the store can take.
func partGeometry(configured int64) (chunkSize, partSize int64) {
	chunks := (configured + store.ChunkLimit - 1) / store.ChunkLimit
	chunkSize = configured / chunks
	return chunkSize, chunkSize * chunks
}

// partAround is the part that holds an offset.
func partAround(at, configured int64) object.Span {
	_, partSize := partGeometry(configured)
	start := at - at%partSize
	return object.Span{Start: start, End: start + partSize}
}

// firstWanted is the first offset that the client asks for, as far as can be told without the size.
func firstWanted(q *message.Query, found *cache.Found) int64 {
	size := int64(object.Endless)
	if found.Exists {
		size = found.Entry.Object.Size
	}
	var room [object.MaxRanges]object.Span
	if spans, _ := object.ParseRanges(room[:0], q.Header.Get("Range"), size); len(spans) > 0 && spans[0].Start < object.Endless/2 {
		return spans[0].Start
	}
	return 0
}

// givesUsablePart reports whether the response to a Range of our own can be built on.
func givesUsablePart(got *fetch.Fetched, asked object.Span) bool {
	if got.Status != http.StatusPartialContent {
		return got.Status != http.StatusRequestedRangeNotSatisfiable
	}
	window, total, valid := got.ContentRange()
	if !valid || total < 0 || window != (object.Span{Start: asked.Start, End: min(asked.End, total)}) {
		return false
	}
	return window.Length() == total || object.StrongValidator(got.Header) != ""
}

// seek checks that a response is of the object that fields describe, and leaves
// its body at the start of window. An origin may have ignored the Range.
func seek(got *fetch.Fetched, fields header.List, size int64, window object.Span) error {
	if isPassingError(got.Status) {
		return &upstream.Failure{Cause: upstream.Malformed, Err: errors.New("an error status in place of a part")}
	}
	if !object.SameBytes(fields, got.Header) {
		return message.ErrChanged
	}
	if got.Status == http.StatusOK && (got.Length == size || got.Length < 0) {
		_, err := io.CopyN(io.Discard, got.Body, window.Start)
		return err
	}
	sent, total, valid := got.ContentRange()
	if got.Status != http.StatusPartialContent || !valid || total != size || sent != window {
		return message.ErrChanged
	}
	return nil
}

// mayContinueShared reports whether a response to this client may add to a body that is stored
// for all. A date alone does not prove it the same as the public start.
func mayContinueShared(q *message.Owned, got *fetch.Fetched) bool {
	return got.Header.Has("ETag") || cacheability(q, got, http.StatusOK, got.Header, nil).Reason.Shareable()
}

package tier

import (
	"errors"
	"io"
	"net/http"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/upstream"
)

// eagerChunks is how many chunks have their checksums tested before a head is sent.
const eagerChunks = 8

var errChanged = errors.New("the object has changed upstream")

// partGeometry cuts part_size into equal chunks that the store can take.
func partGeometry(configured int64) (chunkSize, partSize int64) {
	chunks := (configured + store.ChunkLimit - 1) / store.ChunkLimit
	chunkSize = configured / chunks
	return chunkSize, chunkSize * chunks
}

// partAround is the part that holds an offset, by the vhost's part_size.
func (x *exchange) partAround(at int64) span {
	_, partSize := partGeometry(x.vhost.Origin.PartSize)
	start := at - at%partSize
	return span{start, start + partSize}
}

// firstWanted is the first offset that the client asks for, as far as can be told without the size.
func (x *exchange) firstWanted() int64 {
	size := int64(endless)
	if x.found {
		size = x.copy.object.Size
	}
	var room [maxRanges]span
	if spans, _ := parseRanges(room[:0], x.req.Header.Get("Range"), size); len(spans) > 0 && spans[0].start < endless/2 {
		return spans[0].start
	}
	return 0
}

func (got *fetched) contentRange() (window span, total int64, valid bool) {
	first, last, total, valid := upstream.ParseContentRange(got.Header.Get("Content-Range"))
	return span{first, last + 1}, total, valid
}

// givesUsablePart reports whether the answer to a Range of our own can be built on.
func (got *fetched) givesUsablePart() bool {
	if got.Status != http.StatusPartialContent {
		return got.Status != http.StatusRequestedRangeNotSatisfiable
	}
	asked := got.plan.part
	window, total, valid := got.contentRange()
	if !valid || total < 0 || window != (span{asked.start, min(asked.end, total)}) {
		return false
	}
	return window.length() == total || strongValidator(got.Header) != ""
}

// keepParts stores the head of an object at once, and its first part as that arrives.
func (x *exchange) keepParts(f *fill, body io.ReadCloser, window span) {
	a := &x.answer
	a.chunkSize, a.partSize = partGeometry(x.vhost.Origin.PartSize)
	part, _ := x.tier.fills.enter(x.partID(window.start), 0) // the version is new, so we lead
	x.streamPart(part, body, window)
	x.tier.fills.publish(part, nil)
	head := commit{tier: x.tier, entry: a.entry, stamp: x.stamp, validated: x.now}
	a.object.Key, a.stored = head.insert()
	f.shared = true
}

func (x *exchange) partID(offset int64) fillID {
	return fillID{key: x.key, version: x.answer.object.Version, offset: offset}
}

// streamPart makes a part's body the answer's source: through the store, or directly when memory is short.
func (x *exchange) streamPart(f *fill, body io.ReadCloser, window span) {
	a, t := &x.answer, x.tier
	s := t.newStream(x.key, a.object.Version, window, a.chunkSize)
	if s == nil {
		a.relayed = &relayed{body: body, at: window.start, end: window.end}
		return
	}
	s.chunked = true
	a.reader, f.stream = s.attach(), s
	go s.pump(body, func(bool) { t.fills.retire(f) })
}

// openGap finds a source for bytes of the answer that are not in the store: a
// part that nobody has read yet, or a chunk that was evicted or damaged.
func (x *exchange) openGap(at int64) error {
	a := &x.answer
	x.detach()
	a.close()
	if a.object == nil {
		return x.openRest(at)
	}
	step := a.partSize
	if step == 0 {
		step = eagerChunks * a.chunkSize
	}
	window := span{at - at%step, min(at-at%step+step, a.size)}
	f, leads := x.tier.fills.enter(x.partID(window.start), 0)
	if !leads {
		if x.awaitLeader(f); f.stream != nil {
			if a.reader = f.stream.attach(); a.reader != nil {
				return nil
			}
		}
		f = &fill{id: f.id}
	} else {
		defer x.tier.fills.publish(f, nil)
		if x.tier.env.Store.HasChunk(x.key, a.object.Version, int(at/a.chunkSize)) {
			return nil // the last fill of this part has just left
		}
	}
	body, err := x.fetchWindow(header.FromBlock(a.lines), a.size, window)
	if err != nil {
		return err
	}
	x.streamPart(f, body, window)
	return nil
}

// openRest continues an answer that is not stored, past the part that its first request asked for.
func (x *exchange) openRest(at int64) error {
	a := &x.answer
	window := span{at, min(max(x.out.wanted, at+1), a.size)}
	body, err := x.fetchWindow(header.FromBlock(a.lines), a.size, window)
	if err == nil {
		a.relayed = &relayed{body: body, at: window.start, end: window.end}
	}
	return err
}

// fetchWindow asks upstream for some bytes of the very object that fields describe.
func (x *exchange) fetchWindow(fields header.List, size int64, window span) (io.ReadCloser, error) {
	got, err := x.fetch(x.objectRequest(plan{part: window}), true)
	if err != nil {
		return nil, err
	}
	x.answer.touchedUpstream(got)
	if err := got.seek(fields, size, window); err != nil {
		got.Body.Close()
		return nil, err
	}
	if !x.answer.reason.Shareable() {
		return got.Body, nil
	}
	// This client's answer is about to be stored for all, so it must be one that all may have.
	if !x.judge(got, http.StatusOK, got.Header, nil).reason.Shareable() && !got.Header.Has("ETag") {
		got.Body.Close()
		return nil, errChanged
	}
	return x.resumeFrom(got, fields, size, window), nil
}

// seek checks that an answer is of the object that fields describe, and leaves
// its body at the start of window. An origin may have ignored the Range.
func (got *fetched) seek(fields header.List, size int64, window span) error {
	if got.Status >= 500 {
		return &upstream.Failure{Cause: upstream.Malformed, Err: errors.New("an error status in place of a part")}
	}
	if !sameBytes(fields, got.Header) {
		return errChanged
	}
	if got.Status == http.StatusOK && (got.Length == size || got.Length < 0) {
		_, err := io.CopyN(io.Discard, got.Body, window.start)
		return err
	}
	sent, total, valid := got.contentRange()
	if got.Status != http.StatusPartialContent || !valid || total != size || sent != window {
		return errChanged
	}
	return nil
}

// chunksPresent reports whether the store has what the request will read of a copy. A
// copy made of parts has gaps by design, which only a warm-up request may not fill.
func (x *exchange) chunksPresent(c *entry) bool {
	if c.partSize > 0 && !x.peer.storedOnly || x.req.Method == http.MethodHead {
		return true
	}
	var room [maxRanges]span
	spans, _ := parseRanges(room[:0], x.req.Header.Get("Range"), c.object.Size)
	if len(spans) == 0 || x.req.Header.Has("If-Range") {
		spans = append(room[:0], span{0, c.object.Size})
	}
	disk, tested := x.tier.env.Store, 0
	for _, s := range spans {
		for index := int(s.start / c.chunkSize); int64(index)*c.chunkSize < s.end; index++ {
			var present bool
			if tested++; tested <= eagerChunks {
				_, present = disk.Chunk(x.key, c.object.Version, index)
			} else {
				present = disk.HasChunk(x.key, c.object.Version, index)
			}
			if !present {
				return false
			}
		}
	}
	return true
}

package fill

import (
	"context"
	"io"
	"sync"

	"tiercache/tier/message"
	"tiercache/tier/object"
)

// copyBuffer is what a connection holds while it reads along with upstream.
type copyBuffer [32 << 10]byte

var copyBuffers = sync.Pool{New: func() any { return new(copyBuffer) }}

// send reads along with a fill until it falls behind the fill's buffer.
func (r *reader) send(w message.BodyWriter, span object.Span, client message.Caller) (int64, error) {
	stop := context.AfterFunc(client.Watch(), r.interrupt)
	defer stop()
	if end := r.stream.window.End; end >= 0 {
		span.End = min(span.End, end)
	}
	return copyOut(w, span, r.progress() > span.Start, r.readAt)
}

func (r *relayed) send(w message.BodyWriter, span object.Span, client message.Caller) (int64, error) {
	if !r.arrived {
		stop := context.AfterFunc(client.Watch(), func() { r.body.Close() })
		defer stop()
	}
	if span.Start > r.at {
		r.begun = false
		if _, err := io.CopyN(io.Discard, r.body, span.Start-r.at); err != nil {
			return 0, err
		}
	}
	span.End = min(span.End, r.end)
	n, err := copyOut(w, span, r.begun, func(p []byte, _ int64) (int, error) { return r.body.Read(p) })
	r.at, r.begun = span.Start+n, false
	return n, err
}

// copyOut sends the head by itself unless the first bytes are at hand, so that the client has it while they are awaited.
func copyOut(w message.BodyWriter, span object.Span, atHand bool, read func(p []byte, at int64) (int, error)) (int64, error) {
	if !atHand {
		if err := w.Flush(); err != nil {
			return 0, err
		}
	}
	buffer := copyBuffers.Get().(*copyBuffer)
	defer copyBuffers.Put(buffer)
	at := span.Start
	for at < span.End {
		n, err := read(buffer[:min(int64(len(buffer)), span.End-at)], at)
		if n > 0 {
			if err := w.Write(buffer[:n]); err != nil {
				return at - span.Start, err
			}
		}
		at += int64(n)
		if err != nil && at < span.End {
			return at - span.Start, err
		}
	}
	return at - span.Start, nil
}

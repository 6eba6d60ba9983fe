package tier

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"
)

const (
	// farAhead is how much of a body a client waits out before its range is fetched by itself.
	farAhead = 1 << 20
	// sizeTimeout is how long a Range waits to learn the size of a body that gave none.
	sizeTimeout = time.Second
)

// deliver sends x.answer: all of it, a part of it, or only word that the client has it.
func (x *exchange) deliver() error {
	a := &x.answer
	var room [maxRanges]span
	status, spans := x.selectBytes(room[:0])
	if len(spans) > 0 && x.isFarAhead(spans) {
		x.fetchAsIs()
		status, spans = x.selectBytes(room[:0])
	}
	if a.object != nil && !a.local {
		x.tier.activity.touch(a.object.Version, x.now)
	}
	switch {
	case status == http.StatusNotModified && !a.verbatim:
		if a.result == Hit {
			a.result = IMSHit
		}
		x.start(status, x.notModifiedLines(), -1)
		return nil
	case status == http.StatusPreconditionFailed && !a.verbatim, status == http.StatusRequestedRangeNotSatisfiable && !a.verbatim:
		x.start(status, x.refusalLines(status), 0)
		return nil
	case len(spans) > 1:
		return x.deliverRanges(spans)
	}
	body, lines := span{0, a.size}, append(x.headBytes[:0], a.lines...)
	if len(spans) == 1 {
		body = spans[0]
		lines = body.appendContentRange(withoutLine(lines, "Content-Range"), a.size)
	}
	if x.req.Method == http.MethodHead || status == http.StatusNoContent || status == http.StatusNotModified {
		x.start(status, lines, body.length())
		return nil
	}
	if err := x.prepare(body); err != nil {
		return x.cannotStart(err)
	}
	x.start(status, lines, body.length())
	return x.send(body)
}

// selectBytes applies the client's conditions and Range, in the order of RFC 9110 section 13.2.2.
func (x *exchange) selectBytes(room []span) (status int, spans []span) {
	a := &x.answer
	if a.verbatim || a.status/100 != 2 || x.req.Method == http.MethodPost || !hasConditions(x.req.Header) {
		return a.status, nil
	}
	if status := x.checkConditions(); status != 0 {
		return status, nil
	}
	ranges, asked := x.req.Header.Lookup("Range")
	if !asked || a.status != http.StatusOK || x.req.Method != http.MethodGet || !x.rangeStillApplies() {
		return a.status, nil
	}
	if a.size < 0 && a.reader != nil {
		a.size, a.digest, _ = a.reader.awaitEnd(sizeTimeout)
	}
	spans, satisfiable := parseRanges(room, ranges, a.size)
	switch {
	case !satisfiable:
		return http.StatusRequestedRangeNotSatisfiable, nil
	case len(spans) == 0 || a.relayed != nil && !ascending(spans):
		return a.status, nil
	}
	return http.StatusPartialContent, spans
}

// isFarAhead reports whether the client would wait for much that it did not ask for.
func (x *exchange) isFarAhead(spans []span) bool {
	var reached int64
	switch a := &x.answer; {
	case a.partSize > 0 || a.reader == nil && a.relayed == nil:
		return false
	case a.reader != nil:
		reached = a.reader.progress()
	default:
		reached = a.relayed.at
	}
	for _, s := range spans {
		if s.start > reached+farAhead {
			return true
		}
		reached = max(reached, s.end)
	}
	return false
}

// cannotStart handles a body whose first bytes cannot be had, while the head is still unsent.
func (x *exchange) cannotStart(err error) error {
	if errors.Is(err, errChanged) {
		x.dropAnswered()
		return errRestart
	}
	cause, _ := x.failureOf(err)
	x.answer.close()
	x.failurePage(cause, x.now)
	return x.deliver()
}

// dropAnswered removes the object in hand from the store.
func (x *exchange) dropAnswered() {
	if object := x.answer.object; object != nil {
		x.tier.env.Store.Delete(object.Key, object.Version)
	}
}

// deliverRanges sends a multipart/byteranges body.
func (x *exchange) deliverRanges(spans []span) error {
	a := &x.answer
	boundary := strconv.FormatUint(rand.Uint64(), 36) + strconv.FormatUint(rand.Uint64(), 36)
	opening := "\r\n--" + boundary + "\r\n"
	if contentType := a.field("Content-Type"); contentType != "" {
		opening += "Content-Type: " + contentType + "\r\n"
	}
	closing := "\r\n--" + boundary + "--\r\n"
	heads, length := make([][]byte, len(spans)), int64(len(closing))
	for i, s := range spans {
		heads[i] = append(s.appendContentRange([]byte(opening), a.size), "\r\n"...)
		length += int64(len(heads[i])) + s.length()
	}
	if err := x.prepare(spans[0]); err != nil {
		return x.cannotStart(err)
	}
	lines := withoutLine(withoutLine(append(x.headBytes[:0], a.lines...), "Content-Type"), "Content-Range")
	x.start(http.StatusPartialContent, append(lines, "Content-Type: multipart/byteranges; boundary="+boundary+"\r\n"...), length)
	for i, s := range spans {
		if err := x.out.write(heads[i]); err != nil {
			return err
		}
		if err := x.send(s); err != nil {
			return err
		}
	}
	return x.out.write([]byte(closing))
}

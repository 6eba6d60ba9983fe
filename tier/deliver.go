package tier

import (
	"math/rand/v2"
	"net/http"
	"strconv"

	"tiercache/store/bytesview"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// deliver sends a response: all of it, a part of it, or only word that the client has it.
func deliver(q *message.Query, r *message.Response, out *output) error {
	if r.Tunnel != nil {
		return tunnel(q, r, out)
	}
	if r.Source != nil {
		out.MayWait()
	}
	var room [object.MaxRanges]object.Span
	status, spans := r.Select(q.Request, room[:0])
	switch {
	case r.Verbatim:
	case status == http.StatusNotModified:
		out.start(q, r, status, appendNotModified(out.head[:0], r.Lines, q.FromPeer), -1)
		return nil
	case status == http.StatusPreconditionFailed, status == http.StatusRequestedRangeNotSatisfiable:
		out.start(q, r, status, appendRefusal(out.head[:0], r, status), 0)
		return nil
	case len(spans) > 1:
		return deliverRanges(q, r, spans, out)
	}
	body, lines := object.Span{End: r.Size}, append(out.head[:0], r.Lines...)
	if len(spans) == 1 {
		body = spans[0]
		lines = body.AppendContentRange(withoutLines(lines, "Content-Range"), r.Size)
	}
	if q.Method == http.MethodHead || status == http.StatusNoContent || status == http.StatusNotModified {
		out.start(q, r, status, lines, body.Length())
		return nil
	}
	if err := openBody(r, body); err != nil {
		return err
	}
	out.start(q, r, status, lines, body.Length())
	return sendBody(r, body, out)
}

func openBody(r *message.Response, span object.Span) error {
	if r.Source == nil {
		return nil
	}
	return r.Source.Open(span)
}

func sendBody(r *message.Response, span object.Span, out *output) error {
	if r.Source == nil {
		return out.Write(bytesview.Bytes(r.Object.Body[span.Start:span.End]))
	}
	return r.Source.Send(out, span)
}

// deliverRanges sends a multipart/byteranges body.
func deliverRanges(q *message.Query, r *message.Response, spans []object.Span, out *output) error {
	boundary := strconv.FormatUint(rand.Uint64(), 36) + strconv.FormatUint(rand.Uint64(), 36)
	opening := "\r\n--" + boundary + "\r\n"
	if contentType := r.Field("Content-Type"); contentType != "" {
		opening += "Content-Type: " + contentType + "\r\n"
	}
	closing := "\r\n--" + boundary + "--\r\n"
	heads, length := make([][]byte, len(spans)), int64(len(closing))
	for i, s := range spans {
		heads[i] = append(s.AppendContentRange([]byte(opening), r.Size), "\r\n"...)
		length += int64(len(heads[i])) + s.Length()
	}
	if err := openBody(r, spans[0]); err != nil {
		return err
	}
	lines := withoutLines(append(out.head[:0], r.Lines...), "Content-Type", "Content-Range")
	out.start(q, r, http.StatusPartialContent, append(lines, "Content-Type: multipart/byteranges; boundary="+boundary+"\r\n"...), length)
	for i, s := range spans {
		if err := out.Write(heads[i]); err != nil {
			return err
		}
		if err := sendBody(r, s, out); err != nil {
			return err
		}
	}
	return out.Write([]byte(closing))
}

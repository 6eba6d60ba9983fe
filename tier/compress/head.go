package compress

import (
	"net/http"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/coding"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
)

// plainFields hold only for the plain bytes. Accept-Ranges would invite a Range without If-Range, which counts those.
var plainFields = []string{"Content-Encoding", "Accept-Ranges", "Content-MD5", "Content-Digest", "Repr-Digest", "Digest"}

// headAllows reports whether a response's fields let it be coded.
func headAllows(lines string, options *coding.Options) bool {
	listed := false
	for f := range header.Lines(lines) {
		switch {
		case f.Is("Content-Type"):
			listed = options.TakesType(f.Value)
			if !listed {
				return false
			}
		case f.Is("Content-Encoding") && !strings.EqualFold(f.Value, "identity"),
			f.Is("Cache-Control") && lists(f.Value, "no-transform"),
			f.Is("X-Accel-Buffering") && strings.EqualFold(f.Value, "no"):
			return false
		}
	}
	return listed
}

func lists(value, token string) bool {
	for member := range header.Members(value) {
		if strings.EqualFold(member, token) {
			return true
		}
	}
	return false
}

// appendVarying appends lines, less the dropped ones, with Accept-Encoding in their Vary.
// That stays one line if it was, for readers that take only the first.
func appendVarying(b []byte, lines string, dropped func(header.Field) bool) []byte {
	var lastVary header.Field
	said := false
	for f := range header.Lines(lines) {
		if f.Is("Vary") {
			said = said || lists(f.Value, "Accept-Encoding") || lists(f.Value, "*")
			f, lastVary = lastVary, f
		}
		if f.Name != "" && !dropped(f) {
			b = header.AppendField(b, f.Name, f.Value)
		}
	}
	switch {
	case said:
		return header.AppendField(b, lastVary.Name, lastVary.Value)
	case lastVary.Value == "":
		return append(b, "Vary: Accept-Encoding\r\n"...)
	}
	return append(append(append(b, "Vary: "...), lastVary.Value...), ", Accept-Encoding\r\n"...)
}

// announceVary is for a response that stays plain, though another client's might not.
func (s *Scratch) announceVary(r *message.Response) {
	s.lines = appendVarying(s.lines[:0], r.Lines, func(header.Field) bool { return false })
	r.Lines = bytesview.String(s.lines)
}

// describeCoded makes r's head that of a coded body.
func (s *Scratch) describeCoded(r *message.Response, c coding.Coding, digest uint64) {
	b := appendVarying(s.lines[:0], r.Lines, func(f header.Field) bool { return f.Is("ETag") || f.IsAny(plainFields) })
	b = header.AppendField(b, "Content-Encoding", string(c))
	source := r.ETag
	if source == "" && isStored(r) && r.Status == http.StatusOK {
		source = object.OurETagPrefix + `"` // its Last-Modified does not tell the codings apart
	}
	if source != "" {
		b = append(b, "ETag: "...)
		start := len(b)
		b = append(coding.AppendETag(b, source, c, digest), "\r\n"...)
		r.ETag = bytesview.String(b[start : len(b)-len("\r\n")])
	}
	s.lines, r.Lines = b, bytesview.String(b)
}

// confirmCoded has upstream's 304 name the coded body that the client holds, where it names that body's source.
func (s *Scratch) confirmCoded(q *message.Query, r *message.Response) {
	held := coding.ConfirmedETag(q.Header, r.ETag)
	if held == "" {
		// A 304 need not give the type, and its Vary replaces the one that the client holds.
		if q.Compresses() && q.Vhost.Compress.Personal {
			s.announceVary(r)
		}
		return
	}
	b := appendVarying(s.lines[:0], r.Lines, func(f header.Field) bool { return f.Is("ETag") || f.IsAny(plainFields) })
	s.lines = header.AppendField(b, "ETag", held)
	r.Lines = bytesview.String(s.lines)
}

package upstream

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"tiercache/tier/header"
)

// delimiter is what marks the end of a body (RFC 9112 section 6.3).
type delimiter uint8

const (
	noBody delimiter = iota
	byLength
	byChunks
	byClose
)

// framing is what a head says about its body and its connection.
type framing struct {
	delimiter delimiter
	length    int64 // declared; -1 when it is not
	reusable  bool
}

func (h *head) framing(method string) (framing, error) {
	length, err := declaredLength(h.fields)
	if err != nil {
		return framing{}, err
	}
	f := framing{length: length, reusable: !h.fields.HasToken("Connection", "close")}
	if h.http10 && !h.fields.HasToken("Connection", "keep-alive") {
		f.reusable = false
	}
	coded := h.fields.Has("Transfer-Encoding")
	if coded && length >= 0 {
		f.length, f.reusable = -1, false // the coding wins, but the sender may think otherwise
	}
	switch {
	case h.status == http.StatusNoContent:
		if coded || length > 0 { // a body may follow after all
			f.length, f.reusable = -1, false
		}
	case method == http.MethodHead, h.status == http.StatusNotModified:
	case coded && h.http10:
		err = errors.New("an HTTP/1.0 response has a Transfer-Encoding")
	case coded:
		f.delimiter, err = codingDelimiter(h.fields.Joined("Transfer-Encoding"))
	case length > 0:
		f.delimiter = byLength
	case length < 0:
		f.delimiter = byClose
	}
	f.reusable = f.reusable && f.delimiter != byClose
	return f, err
}

// declaredLength accepts repeats of one figure (RFC 9110 section 8.6).
func declaredLength(fields header.List) (int64, error) {
	length := int64(-1)
	for _, f := range fields {
		if !f.Is("Content-Length") {
			continue
		}
		for text := range strings.SplitSeq(f.Value, ",") {
			n, ok := parseCount(trimSpace(text))
			switch {
			case !ok:
				return 0, fmt.Errorf("invalid Content-Length %.32q", f.Value)
			case length >= 0 && n != length:
				return 0, fmt.Errorf("conflicting Content-Lengths %d and %d", length, n)
			}
			length = n
		}
	}
	return length, nil
}

// No request offers these. Passed on without their label, they would be wrong bytes.
var compressions = []string{"gzip", "x-gzip", "deflate", "compress", "x-compress", "br", "zstd"}

func codingDelimiter(codings string) (delimiter, error) {
	end := byClose
	for member := range header.Members(codings) {
		name, _, _ := strings.Cut(member, ";")
		name = strings.ToLower(trimSpace(name))
		if end == byChunks || slices.Contains(compressions, name) {
			return end, fmt.Errorf("unsupported Transfer-Encoding %.32q", codings)
		}
		if name == "chunked" {
			end = byChunks
		}
	}
	return end, nil
}

// endToEnd gives the fields that are passed on, in the head's own list.
func (h *head) endToEnd() header.List {
	h.fields.DropHopByHop()
	h.fields.Del("Content-Length")
	return h.fields
}

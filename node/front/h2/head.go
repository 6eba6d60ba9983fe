package h2

import (
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http2/hpack"

	"tiercache/tier/header"
	"tiercache/tier/message"
)

// Request is what a stream's head says. The host fills in what it knows of the connection, and checks the method and the target.
type Request struct {
	message.Request
	TooLong       bool // the head is over Options.MaxHead, and some of it is left out
	ExpectsOthers bool // it has an Expect other than 100-continue
}

// pseudoFields is a set of them.
type pseudoFields uint8

const (
	hasMethod pseudoFields = 1 << iota
	hasScheme
	hasPath
	hasAuthority
)

// lineOverhead is what HTTP/1 adds to a field's name and value.
const lineOverhead = len(": \r\n")

// head gathers a request from its fields (RFC 9113 section 8.3).
type head struct {
	*Request
	text *arena
	room int

	pseudo    pseudoFields
	regular   bool // a field that is no pseudo-field has come
	cookies   int
	invites   bool // the client waits for 100 Continue
	malformed bool
}

func (h *head) take(f hpack.HeaderField, wellFormed bool) {
	h.room -= len(f.Name) + len(f.Value) + lineOverhead
	switch {
	case !wellFormed:
		h.malformed = true
	case h.room < 0:
		h.TooLong = true
	case f.Name[0] == ':':
		h.takePseudo(f)
	default:
		h.regular = true
		h.takeRegular(f.Name, trimSpace(f.Value))
	}
}

func (h *head) takePseudo(f hpack.HeaderField) {
	var which pseudoFields
	switch f.Name {
	case ":method":
		which, h.Method = hasMethod, f.Value
	case ":scheme":
		which = hasScheme
	case ":path":
		which, h.Target = hasPath, f.Value
	case ":authority":
		which, h.Host = hasAuthority, f.Value
	}
	h.malformed = h.malformed || which == 0 || h.pseudo&which != 0 || h.regular || f.Value == "" && which != hasAuthority
	h.pseudo |= which
}

func (h *head) takeRegular(name, value string) {
	switch name {
	case "host":
		if h.Host == "" {
			h.Host = value
		}
		return
	case "content-length":
		length, err := strconv.ParseUint(value, 10, 63)
		h.malformed = h.malformed || err != nil || h.StatesLength && h.BodyLength != int64(length)
		h.StatesLength, h.BodyLength = true, int64(length)
		return
	case "expect":
		h.invites = strings.EqualFold(value, "100-continue")
		h.ExpectsOthers = h.ExpectsOthers || !h.invites
		return
	case "te":
		h.malformed = h.malformed || value != "" && !strings.EqualFold(value, "trailers")
	case "cookie":
		h.cookies++
	default:
		h.malformed = h.malformed || describesConnection(name)
	}
	h.Header = append(h.Header, header.Field{Name: h.capitalized(name), Value: value})
}

// capitalized spells a name as origins are used to seeing it in HTTP/1.
func (h *head) capitalized(name string) string {
	start := len(*h.text)
	*h.text = append(*h.text, name...)
	spelled, first := (*h.text)[start:], true
	for i, c := range spelled {
		if first && 'a' <= c && c <= 'z' {
			spelled[i] = c - 'a' + 'A'
		}
		first = c == '-'
	}
	return h.text.since(start)
}

// complete reports whether the fields make a request. ended is whether no body follows.
func (h *head) complete(ended bool) bool {
	if h.cookies > 1 {
		h.joinCookies()
	}
	if !h.StatesLength && !ended {
		h.BodyLength = -1
	}
	switch {
	case h.malformed || ended && h.BodyLength > 0:
		return false
	case h.TooLong:
		return true
	case h.Method == http.MethodConnect:
		return h.pseudo == hasMethod|hasAuthority
	}
	return h.pseudo|hasAuthority == hasMethod|hasScheme|hasPath|hasAuthority && (h.Target[0] == '/' || h.Target == "*")
}

// joinCookies undoes the split that HTTP/2 allows (RFC 9113 section 8.2.3).
func (h *head) joinCookies() {
	start, others := len(*h.text), h.Header[:0]
	for _, f := range h.Header {
		switch {
		case f.Name != "Cookie":
			others = append(others, f)
		case f.Value == "":
		case len(*h.text) == start:
			*h.text = append(*h.text, f.Value...)
		default:
			*h.text = append(append(*h.text, "; "...), f.Value...)
		}
	}
	h.Header = append(others, header.Field{Name: "Cookie", Value: h.text.since(start)})
}

// Package heads turns the fields of an HTTP/2 or HTTP/3 request into a head that is safe in HTTP/1.
package heads

import (
	"net/http"
	"strconv"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/message"
)

// Request is what a stream's head says. The host fills in what it knows of the connection, and checks the method and the target.
type Request struct {
	message.Request
	TooLong       bool // the head is over the limit, and some of it is left out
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

// Builder gathers a request from its fields (RFC 9113 section 8.3, RFC 9114 section 4.3).
type Builder struct {
	*Request
	Text *Arena
	Room int // in bytes, as HTTP/1 would have them; negative once the head is too long

	Invites   bool // the client waits for 100 Continue
	Malformed bool

	pseudo  pseudoFields
	regular bool // a field that is no pseudo-field has come
	cookies int
}

// Take adds a field.
func (h *Builder) Take(f header.Field, wellFormed bool) {
	h.Room -= len(f.Name) + len(f.Value) + lineOverhead
	switch {
	case !wellFormed:
		h.Malformed = true
	case h.Room < 0:
		h.TooLong = true
	case f.Name[0] == ':':
		h.takePseudo(f)
	default:
		h.regular = true
		h.takeRegular(f.Name, TrimSpace(f.Value))
	}
}

func (h *Builder) takePseudo(f header.Field) {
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
	h.Malformed = h.Malformed || which == 0 || h.pseudo&which != 0 || h.regular || f.Value == "" && which != hasAuthority
	h.pseudo |= which
}

func (h *Builder) takeRegular(name, value string) {
	switch name {
	case "host":
		if h.Host == "" {
			h.Host = value
		}
		return
	case "content-length":
		length, err := strconv.ParseUint(value, 10, 63)
		h.Malformed = h.Malformed || err != nil || h.StatesLength && h.BodyLength != int64(length)
		h.StatesLength, h.BodyLength = true, int64(length)
		return
	case "expect":
		h.Invites = strings.EqualFold(value, "100-continue")
		h.ExpectsOthers = h.ExpectsOthers || !h.Invites
		return
	case "te":
		h.Malformed = h.Malformed || value != "" && !strings.EqualFold(value, "trailers")
	case "cookie":
		h.cookies++
	default:
		h.Malformed = h.Malformed || DescribesConnection(name)
	}
	h.Header = append(h.Header, header.Field{Name: h.capitalized(name), Value: value})
}

// capitalized spells a name as origins are used to seeing it in HTTP/1.
func (h *Builder) capitalized(name string) string {
	start := len(*h.Text)
	*h.Text = append(*h.Text, name...)
	spelled, first := (*h.Text)[start:], true
	for i, c := range spelled {
		if first && 'a' <= c && c <= 'z' {
			spelled[i] = c - 'a' + 'A'
		}
		first = c == '-'
	}
	return h.Text.Since(start)
}

// FitForTrailers reports whether the fields may follow a body.
func (h *Builder) FitForTrailers() bool { return h.pseudo == 0 && !h.Malformed }

// Complete reports whether the fields make a request. ended is whether no body follows.
func (h *Builder) Complete(ended bool) bool {
	if h.cookies > 1 {
		h.joinCookies()
	}
	if !h.StatesLength && !ended {
		h.BodyLength = -1
	}
	switch {
	case h.Malformed || ended && h.BodyLength > 0:
		return false
	case h.TooLong:
		return true
	case h.Method == http.MethodConnect:
		return h.pseudo == hasMethod|hasAuthority
	}
	return h.pseudo|hasAuthority == hasMethod|hasScheme|hasPath|hasAuthority && (h.Target[0] == '/' || h.Target == "*")
}

// joinCookies undoes the split that is allowed (RFC 9113 section 8.2.3).
func (h *Builder) joinCookies() {
	start, others := len(*h.Text), h.Header[:0]
	for _, f := range h.Header {
		switch {
		case f.Name != "Cookie":
			others = append(others, f)
		case f.Value == "":
		case len(*h.Text) == start:
			*h.Text = append(*h.Text, f.Value...)
		default:
			*h.Text = append(append(*h.Text, "; "...), f.Value...)
		}
	}
	h.Header = append(others, header.Field{Name: "Cookie", Value: h.Text.Since(start)})
}

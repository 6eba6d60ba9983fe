package front

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"
	"unsafe"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"tiercache/tier"
	"tiercache/tier/header"
)

// refusal is a request that is not passed on.
type refusal struct {
	status int
	why    string
}

var (
	malformedHead = &refusal{http.StatusBadRequest, "The request head is malformed."}
	badFraming    = &refusal{http.StatusBadRequest, "The request's length is ambiguous."}
	badLines      = &refusal{http.StatusBadRequest, "Header lines must end in CRLF and must not be folded."}
	badName       = &refusal{http.StatusBadRequest, "A header name is malformed."}
	badHost       = &refusal{http.StatusBadRequest, "The Host is malformed."}
	badTarget     = &refusal{http.StatusBadRequest, "The request target is malformed."}
	slowHead      = &refusal{http.StatusRequestTimeout, "The request head took too long."}
	longTarget    = &refusal{http.StatusRequestURITooLong, "The request target is over 8 KiB."}
	badExpect     = &refusal{http.StatusExpectationFailed, "The only expectation known is 100-continue."}
	longHead      = &refusal{http.StatusRequestHeaderFieldsTooLarge, "The request head is over 32 KiB."}
	badVersion    = &refusal{http.StatusHTTPVersionNotSupported, "This port speaks HTTP/1.0 and HTTP/1.1."}
)

// readHeadPatiently parses a head that may still be on its way.
func (c *conn) readHeadPatiently() step {
	// The reaper is the head's timer, which costs a head that is already here nothing.
	c.rest(time.Now(), c.server.env.HeadTimeout)
	next := c.parseHead()
	if !c.wake() && next == serveParsed {
		_ = c.tcp.SetReadDeadline(time.Time{}) // it came just in time
	}
	return next
}

// parseHead fills c.request, or refuses the request.
func (c *conn) parseHead() step {
	var refused *refusal
	err := c.parsed.Read(c.input)
	c.request = tier.Request{
		Method: http.MethodGet, Target: "/", Proto: "1.1", Arrived: time.Now(),
		Remote: c.remote, Port: c.port, TLS: c.secure, FromPeer: c.server.env.Peer,
	}
	c.response.reset(c)
	if err == nil {
		refused = c.adoptHead()
	} else if refused = c.explain(err); refused == nil {
		return hangUp
	}
	if refused == nil {
		return serveParsed
	}
	c.request.Body, c.response.body, c.response.closing = nil, nil, true
	_ = c.tcp.SetReadDeadline(time.Time{})
	c.response.finish(c.server.env.Handler.Refuse(&c.request, &c.response, refused.status, refused.why))
	return hangUpGently
}

// explain turns the parser's error into a refusal, or nil when nobody is left to tell.
func (c *conn) explain(err error) *refusal {
	got, _ := c.input.Peek(c.input.Buffered())
	_, tooLong := errors.AsType[*fasthttp.ErrSmallBuffer](err)
	switch {
	case len(bytes.TrimLeft(got, "\r\n")) == 0 || errors.Is(err, io.EOF):
		return nil
	case tooLong && bytes.IndexByte(got[:min(len(got), maxTarget+64)], '\n') < 0:
		return longTarget
	case tooLong:
		return longHead
	case errors.Is(err, os.ErrDeadlineExceeded) || c.idleSince.Load() == reaped:
		return slowHead
	}
	return malformedHead
}

// adoptHead checks what the parser lets through, and points c.request at its buffers.
func (c *conn) adoptHead() *refusal {
	h, r := &c.parsed, &c.request
	r.Method, r.Host = view(h.Method()), view(h.Host())
	c.response.head, c.response.closing = r.Method == http.MethodHead, h.ConnectionClose()
	switch string(h.Protocol()) {
	case "HTTP/1.1":
	case "HTTP/1.0":
		r.Proto, c.response.old = "1.0", true
	default:
		return badVersion
	}
	if refused := adoptTarget(r, view(h.RequestURI())); refused != nil {
		return refused
	}
	lineFeeds, returns := bytes.Count(h.RawHeaders(), []byte("\n")), bytes.Count(h.RawHeaders(), []byte("\r"))
	lines, framings, expects := 0, 0, false
	c.fields = c.fields[:0]
	for name, value := range h.AllInOrder() {
		lines++
		switch f := (header.Field{Name: view(name), Value: view(value)}); {
		case bytes.IndexByte(name, ' ') >= 0:
			return badName
		case f.Is("Host"):
		case f.Is("Content-Length"):
			framings++
		case f.Is("Transfer-Encoding"):
			if framings++; !strings.EqualFold(f.Value, "chunked") {
				return badFraming
			}
		case f.Is("Expect"):
			if expects = true; !strings.EqualFold(f.Value, "100-continue") {
				return badExpect
			}
		default:
			c.fields = append(c.fields, f)
		}
	}
	switch r.Header = c.fields; {
	case lines > 0 && (lineFeeds != lines+1 || returns != lineFeeds):
		return badLines
	case framings > 1:
		return badFraming
	}
	if length := int64(h.ContentLength()); framings > 0 && length != 0 {
		c.response.body = newBody(c, length, expects && !c.response.old)
		r.Body, r.BodyLength = c.response.body, length
	}
	return nil
}

// adoptTarget sets the target in origin form, taking the Host from one in absolute form (RFC 9112 section 3.2).
func adoptTarget(r *tier.Request, target string) *refusal {
	if len(target) > maxTarget {
		return longTarget
	}
	for i := range len(target) {
		if c := target[i]; c <= ' ' || c == 0x7f || c == '#' {
			return badTarget
		}
	}
	switch {
	case strings.HasPrefix(target, "/"), target == "*" && r.Method == http.MethodOptions:
	case r.Method == http.MethodConnect:
		target = "/"
	default:
		scheme, rest, found := strings.Cut(target, "://")
		end := strings.IndexAny(rest+"/", "/?")
		if !found || end == 0 || !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
			return badTarget
		}
		r.Host, target = rest[:end], "/"+strings.TrimPrefix(rest[end:], "/")
	}
	if len(r.Host) > 260 || !httpguts.ValidHostHeader(r.Host) {
		r.Host = ""
		return badHost
	}
	r.Target = target
	return nil
}

func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

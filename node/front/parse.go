package front

import (
	"bytes"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/message"
)

// refusal is a request that is not passed on.
type refusal struct {
	status int
	why    string
}

var (
	malformedHead  = &refusal{http.StatusBadRequest, "The request head is malformed."}
	badFraming     = &refusal{http.StatusBadRequest, "The request's length is invalid or ambiguous."}
	badLines       = &refusal{http.StatusBadRequest, "Header lines must end in CRLF and must not be folded."}
	badName        = &refusal{http.StatusBadRequest, "A header name is malformed."}
	badHost        = &refusal{http.StatusBadRequest, "The Host is missing, repeated or malformed."}
	badRequestLine = &refusal{http.StatusBadRequest, "The request line is malformed."}
	badTarget      = &refusal{http.StatusBadRequest, "The request target is malformed."}
	slowHead       = &refusal{http.StatusRequestTimeout, "The request head took too long."}
	longTarget     = &refusal{http.StatusRequestURITooLong, "The request target is over 8 KiB."}
	badExpect      = &refusal{http.StatusExpectationFailed, "The only expectation known is 100-continue."}
	longHead       = &refusal{http.StatusRequestHeaderFieldsTooLarge, "The request head is over 32 KiB."}
	manyFields     = &refusal{http.StatusRequestHeaderFieldsTooLarge, "The request has over 1,000 header fields."}
	badVersion     = &refusal{http.StatusHTTPVersionNotSupported, "This port speaks HTTP/1.0 and HTTP/1.1."}
)

// parseHead fills c.request from a head that has arrived whole, or refuses the request.
func (c *conn) parseHead(refused *refusal) step {
	c.request = message.Request{
		Method: http.MethodGet, Target: "/", Proto: "1.1", Arrived: time.Now(),
		Remote: c.remote, Nameless: c.nameless, Port: c.port, TLS: c.secure, FromPeer: c.server.env.Peer,
	}
	c.response.reset(c)
	if refused == nil {
		if err := c.parsed.Read(c.input); err != nil {
			refused = c.explain(err)
		} else {
			refused = c.adoptHead()
		}
	}
	if refused == nil {
		return serveParsed
	}
	c.response.closing = true
	c.response.finish(c.server.env.Handler.Refuse(&c.request, &c.response, refused.status, refused.why))
	return hangUpGently
}

// explain names the cause of the parser's error, whose own text quotes the request.
func (c *conn) explain(err error) *refusal {
	got, _ := c.input.Peek(c.input.Buffered())
	end, _, _ := scanHead(got, 0)
	head := strings.ToLower(string(got[:end]))
	line, _, _ := strings.Cut(head, "\r\n")
	switch words := strings.Split(line, " "); {
	case len(line) > maxRequestLine:
		return longTarget
	case len(words) == 3 && words[2] == "http/2.0":
		return badVersion
	case len(words) != 3 || !header.ValidName(words[0]) || !strings.HasPrefix(words[2], "http/"):
		return badRequestLine
	case errors.Is(err, fasthttp.ErrDuplicateContentLength), errors.Is(err, fasthttp.ErrUnsupportedTransferEncoding),
		strings.Contains(err.Error(), "cannot parse content-length"):
		return badFraming
	case strings.Contains(err.Error(), "invalid request uri"):
		return badTarget
	case strings.Count(head, "\nhost:") != 1 && words[2] == "http/1.1":
		return badHost
	}
	return malformedHead
}

// adoptHead checks what the parser lets through, and points c.request at its buffers.
func (c *conn) adoptHead() *refusal {
	h, r := &c.parsed, &c.request
	r.Method, r.Host = bytesview.String(h.Method()), bytesview.String(h.Host())
	c.response.head, c.response.last = r.Method == http.MethodHead, h.ConnectionClose()
	switch string(h.Protocol()) {
	case "HTTP/1.1":
	case "HTTP/1.0":
		r.Proto, c.response.old = "1.0", true
	default:
		return badVersion
	}
	if refused := adoptTarget(r, bytesview.String(h.RequestURI())); refused != nil {
		return refused
	}
	framings, expects := 0, false
	c.fields = c.fields[:0]
	for name, value := range h.AllInOrder() {
		switch f := (header.Field{Name: bytesview.String(name), Value: bytesview.String(value)}); {
		case bytes.IndexByte(name, ' ') >= 0:
			return badName
		case f.Is("Host"):
		case f.Is("Content-Length"):
			framings++
			r.StatesLength = true
		case f.Is("Transfer-Encoding"):
			framings++
			if !strings.EqualFold(f.Value, "chunked") {
				return badFraming
			}
		case f.Is("Expect"):
			expects = true
			if !strings.EqualFold(f.Value, "100-continue") {
				return badExpect
			}
		default:
			c.fields = append(c.fields, f)
		}
	}
	r.Header = c.fields
	if r.FromPeer {
		c.notePeer(r.Header)
	}
	switch {
	case len(c.fields) > maxFields && !r.FromPeer:
		return manyFields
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
func adoptTarget(r *message.Request, target string) *refusal {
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
	if !validHost(r.Host) {
		r.Host = ""
		return badHost
	}
	r.Target = target
	return nil
}

func validHost(host string) bool {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		if strings.Trim(host[colon+1:], "0123456789") != "" || host[0] != '[' && strings.IndexByte(host, ':') != colon {
			return false
		}
	}
	return len(host) <= maxHost && httpguts.ValidHostHeader(host)
}

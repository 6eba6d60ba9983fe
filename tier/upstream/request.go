package upstream

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"

	"tiercache/tier/header"
)

// inlineContent is the largest body that is written along with the head. A
// larger one could fill the socket while the response waits to be read.
const inlineContent = 16 << 10

// Replayable reports whether the request may be sent again after it was sent once:
// its method is idempotent and its body is at hand.
func (r *Request) Replayable() bool {
	return idempotent(r.Method) && r.BodyAtHand()
}

// idempotent is RFC 9110 section 9.2.2.
func idempotent(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodPut, http.MethodDelete, http.MethodOptions, http.MethodTrace:
		return true
	}
	return false
}

func (r *Request) streamed() bool { return r.Body != nil && r.BodyLength != 0 }

// validate refuses whatever could be read as more, or other, than one request.
func (r *Request) validate() error {
	switch {
	case !header.ValidName(r.Method) || r.Method == http.MethodConnect:
		return fmt.Errorf("method %.40q cannot be sent", r.Method)
	case r.Target == "" || !oneWord(r.Target):
		return errors.New("the target is empty or holds a space or control character")
	case !oneWord(r.Host):
		return fmt.Errorf("invalid Host %.80q", r.Host)
	case !header.ValidValue(r.Upgrade):
		return errors.New("invalid Upgrade")
	}
	for _, f := range r.Header {
		if !header.ValidName(f.Name) || !header.ValidValue(f.Value) {
			return fmt.Errorf("invalid field %.40q", f.Name)
		}
	}
	return nil
}

func oneWord(text string) bool {
	for i := range len(text) {
		if text[i] <= ' ' || text[i] == 0x7f {
			return false
		}
	}
	return true
}

func (r *Request) appendHead(dst []byte, keepAlive bool) []byte {
	dst = append(dst, r.Method...)
	dst = append(dst, ' ')
	dst = append(dst, r.Target...)
	dst = append(dst, " HTTP/1.1\r\n"...)
	dst = header.AppendField(dst, "Host", r.Host)
	for _, f := range r.Header {
		if !f.Is("Host") && !f.Is("Content-Length") && !f.Is("Transfer-Encoding") && !f.Is("Connection") {
			dst = header.AppendField(dst, f.Name, f.Value)
		}
	}
	switch {
	case r.Upgrade != "":
		dst = header.AppendField(append(dst, "Connection: Upgrade\r\n"...), "Upgrade", r.Upgrade)
	case !keepAlive:
		dst = append(dst, "Connection: close\r\n"...)
	}
	switch {
	case r.streamed() && r.BodyLength < 0:
		dst = append(dst, "Transfer-Encoding: chunked\r\n"...)
	case r.streamed():
		dst = appendLength(dst, r.BodyLength)
	case len(r.Content) > 0, r.Method == http.MethodPost, r.Method == http.MethodPut, r.Method == http.MethodPatch:
		dst = appendLength(dst, int64(len(r.Content)))
	}
	return append(dst, "\r\n"...)
}

func appendLength(dst []byte, length int64) []byte {
	return append(strconv.AppendInt(append(dst, "Content-Length: "...), length, 10), "\r\n"...)
}

package upstream

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/textproto"
	"strconv"
	"strings"
	"sync"

	"tiercache/tier/header"
)

const (
	maxHead    = 64 << 10
	maxInterim = 16
	bufferSize = 32 << 10

	// A peer may pass on whatever it has taken from origins. Its head has been written out in full
	// and added to, and 304s can grow a stored one to the 1 MiB of a record. Its interim
	// responses are those of every origin server that it tried.
	maxPeerHead    = 2 << 20
	maxPeerInterim = 8 * maxInterim
)

// headLimits gives the size of the largest head, and the most interim responses before a final one.
func (o *PoolOptions) headLimits() (size int64, interim int) {
	if o.ToPeer {
		return maxPeerHead, maxPeerInterim
	}
	return maxHead, maxInterim
}

// ErrNotHTTP is in a Malformed failure when the response did not even begin as HTTP.
var ErrNotHTTP = errors.New("no HTTP/1 status line")

var errHeadTooLarge = errors.New("the head is over 64 KiB, or from a peer 2 MiB")

// buffers are lent to an exchange, so that an idle connection holds none.
//
// Heads are read line by line with textproto. Its ReadMIMEHeader loses the order
// and spelling of names; fasthttp's ResponseHeader loses order and repeated
// fields, and refuses transfer codings that it does not know.
type buffers struct {
	text textproto.Reader
}

var bufferPool = sync.Pool{New: func() any {
	return &buffers{text: textproto.Reader{R: bufio.NewReaderSize(nil, bufferSize)}}
}}

var requestPool = sync.Pool{New: func() any { return new([]byte) }}

func (b *buffers) release() {
	b.text.R.Reset(nil)
	bufferPool.Put(b)
}

// head is a status line and its fields.
type head struct {
	status int
	http10 bool
	fields header.List
}

func readHead(text *textproto.Reader) (h head, err error) {
	line, err := text.ReadLine()
	if err == nil && line == "" { // some servers follow a body with a line end
		line, err = text.ReadLine()
	}
	if err != nil {
		return h, err
	}
	version, rest, _ := strings.Cut(line, " ")
	code, _, _ := strings.Cut(strings.TrimLeft(rest, " "), " ")
	major, minor, _ := http.ParseHTTPVersion(version)
	status, _ := parseCount(code)
	if major != 1 || len(code) != 3 || status < 100 {
		return h, fmt.Errorf("%w: %.32q", ErrNotHTTP, line)
	}
	h.status, h.http10 = int(status), minor == 0
	h.fields, err = readFields(text, make(header.List, 0, 12))
	return h, err
}

// readFields reads up to a blank line. As RFC 9112 section 5 asks of a proxy,
// folded lines are joined and space before a colon is removed.
func readFields(text *textproto.Reader, fields header.List) (header.List, error) {
	if first, _ := text.R.Peek(1); len(first) == 1 && (first[0] == ' ' || first[0] == '\t') {
		return nil, errors.New("the first field line begins with a space")
	}
	section := takePlainSection(text.R)
	for {
		var line string
		var err error
		if section == "" {
			line, err = text.ReadContinuedLine()
		} else {
			end := strings.IndexByte(section, '\n')
			line, section = section[:end-1], section[end+1:]
		}
		if err != nil || line == "" {
			return fields, err
		}
		name, value, found := strings.Cut(line, ":")
		name, value = trimSpace(name), trimSpace(value)
		switch {
		case !found:
			return nil, errors.New("a field line has no colon")
		case !header.ValidName(name):
			return nil, fmt.Errorf("invalid field name %.32q", name)
		case !header.ValidValue(value):
			return nil, fmt.Errorf("a control character in field %.32q", name)
		}
		fields = append(fields, header.Field{Name: name, Value: value})
	}
}

// takePlainSection takes the fields and the blank line in one allocation, if they
// have all arrived, end in CRLF and are not folded. Otherwise it takes nothing.
func takePlainSection(in *bufio.Reader) string {
	got, _ := in.Peek(in.Buffered())
	for end := 0; ; {
		length := bytes.IndexByte(got[end:], '\n')
		if length < 1 || got[end+length-1] != '\r' || got[end] <= ' ' && length > 1 {
			return ""
		}
		end += length + 1
		if length == 1 {
			section := string(got[:end])
			_, _ = in.Discard(end)
			return section
		}
	}
}

// trimSpace leaves a bare CR, unlike textproto.TrimString, so that it is refused.
func trimSpace(text string) string {
	for text != "" && (text[0] == ' ' || text[0] == '\t') {
		text = text[1:]
	}
	for text != "" && (text[len(text)-1] == ' ' || text[len(text)-1] == '\t') {
		text = text[:len(text)-1]
	}
	return text
}

// parseCount reads digits alone, up to a figure that sums cannot overflow.
func parseCount(text string) (int64, bool) {
	n, err := strconv.ParseUint(text, 10, 62)
	if err != nil {
		return 0, false
	}
	return int64(n), true
}

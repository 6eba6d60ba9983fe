package logs

import (
	"cmp"
	"io"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"tiercache/tier"
)

const timeLayout = "2006-01-02T15:04:05.000Z07:00"

// NewAccess returns an access log in the format "json" or "combined".
func NewAccess(out io.Writer, format string) tier.AccessLog {
	if format == "combined" {
		return &combined{out: out}
	}
	return jsonLines{NewJSON(out)}
}

type jsonLines struct{ log zerolog.Logger }

func (j jsonLines) Log(r tier.Record) {
	var scratch [64]byte
	req := r.Request
	line := j.log.Log().
		Bytes("time", req.Arrived.AppendFormat(scratch[:0], timeLayout)).
		Bytes("client", appendClient(scratch[:0], r.Client, "unknown")).
		Str("vhost", r.Vhost).Str("host", req.Host).Str("method", req.Method).Str("url", req.Target).Str("proto", req.Proto).
		Int("status", r.Status).Int64("bytes", r.Bytes).Float64("ms", float64(r.Took.Microseconds())/1000).
		Str("result", r.Result.String()).Str("id", r.ID)
	for _, optional := range [...][2]string{
		{"detail", r.Detail}, {"upstream", r.Upstream}, {"referer", req.Header.Get("Referer")}, {"user_agent", req.Header.Get("User-Agent")},
	} {
		if optional[1] != "" {
			line.Str(optional[0], optional[1])
		}
	}
	if req.FromPeer {
		line.Bool("peer", true)
	}
	if r.Aborted {
		line.Bool("aborted", true)
	}
	line.Send()
}

// combined is the Combined Log Format of Apache and nginx.
type combined struct {
	out  io.Writer
	last atomic.Pointer[stamp]
}

var lineBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (c *combined) Log(r tier.Record) {
	req, buffer := r.Request, lineBuffers.Get().(*[]byte)
	defer lineBuffers.Put(buffer)
	b := appendClient((*buffer)[:0], r.Client, "-")
	b = append(append(b, " - - ["...), c.format(req.Arrived)...)
	b = appendEscaped(append(b, `] "`...), req.Method)
	b = appendEscaped(append(b, ' '), req.Target)
	b = append(append(b, " HTTP/"...), req.Proto...)
	if !strings.Contains(req.Proto, ".") {
		b = append(b, ".0"...)
	}
	b = strconv.AppendInt(append(b, `" `...), int64(r.Status), 10)
	b = strconv.AppendInt(append(b, ' '), r.Bytes, 10)
	b = appendEscaped(append(b, ` "`...), cmp.Or(req.Header.Get("Referer"), "-"))
	b = appendEscaped(append(b, `" "`...), cmp.Or(req.Header.Get("User-Agent"), "-"))
	*buffer = append(b, "\"\n"...)
	_, _ = c.out.Write(*buffer) // a File counts what it loses
}

// stamp is a second, formatted.
type stamp struct {
	second int64
	text   string
}

func (c *combined) format(t time.Time) string {
	last := c.last.Load()
	if last == nil || last.second != t.Unix() {
		last = &stamp{t.Unix(), t.Format("02/Jan/2006:15:04:05 -0700")}
		c.last.Store(last)
	}
	return last.text
}

// appendClient leaves out the zone, which may be any text.
func appendClient(b []byte, client netip.Addr, unknown string) []byte {
	if !client.IsValid() {
		return append(b, unknown...)
	}
	return client.WithZone("").AppendTo(b)
}

// appendEscaped escapes as nginx does, so that no value can end its field or its line.
func appendEscaped(b []byte, text string) []byte {
	const hex = "0123456789ABCDEF"
	done := 0
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			b, done = append(append(b, text[done:i]...), '\\', 'x', hex[c>>4], hex[c&15]), i+1
		}
	}
	return append(b, text[done:]...)
}

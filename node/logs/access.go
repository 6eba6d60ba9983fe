package logs

import (
	"io"
	"net/netip"
	"strconv"
	"strings"

	"github.com/rs/zerolog"

	"tiercache/tier"
)

const timeLayout = "2006-01-02T15:04:05.000Z07:00"

// NewAccess returns an access log in the format "json" or "combined".
func NewAccess(out io.Writer, format string) tier.AccessLog {
	if format == "combined" {
		return combined{out}
	}
	return jsonLines{zerolog.New(out)}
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
		Str("result", r.Result.String())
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
type combined struct{ out io.Writer }

func (c combined) Log(r tier.Record) {
	req := r.Request
	b := appendClient(make([]byte, 0, 256), r.Client, "-")
	b = req.Arrived.AppendFormat(append(b, " - - ["...), "02/Jan/2006:15:04:05 -0700")
	proto := req.Proto
	if !strings.Contains(proto, ".") {
		proto += ".0"
	}
	b = appendQuoted(append(b, "] "...), req.Method+" "+req.Target+" HTTP/"+proto)
	b = strconv.AppendInt(append(b, ' '), int64(r.Status), 10)
	b = strconv.AppendInt(append(b, ' '), r.Bytes, 10)
	b = appendQuoted(append(b, ' '), req.Header.Get("Referer"))
	b = appendQuoted(append(b, ' '), req.Header.Get("User-Agent"))
	_, _ = c.out.Write(append(b, '\n')) // a File counts what it loses
}

// appendClient leaves out the zone, which may be any text.
func appendClient(b []byte, client netip.Addr, unknown string) []byte {
	if !client.IsValid() {
		return append(b, unknown...)
	}
	return client.WithZone("").AppendTo(b)
}

// appendQuoted escapes as nginx does, so that no value can end its field or its line.
func appendQuoted(b []byte, text string) []byte {
	if text == "" {
		text = "-"
	}
	const hex = "0123456789ABCDEF"
	b = append(b, '"')
	for i := range len(text) {
		if c := text[i]; c < ' ' || c > '~' || c == '"' || c == '\\' {
			b = append(b, '\\', 'x', hex[c>>4], hex[c&15])
		} else {
			b = append(b, c)
		}
	}
	return append(b, '"')
}

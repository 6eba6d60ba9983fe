package tier

import (
	"net/http"
	"strconv"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
)

// start completes the head with what is said to this client alone, and counts the result.
func (x *exchange) start(status int, lines []byte, length int64) {
	a := &x.answer
	if a.aged {
		lines = strconv.AppendInt(append(lines, "Age: "...), max(x.now-a.life.Born, 0)/1000, 10)
		lines = append(lines, "\r\n"...)
	}
	lines = x.appendStatusFields(a.personal.AppendTo(lines))
	if x.req.FromPeer {
		lines = x.appendPeerFields(lines)
	} else if x.vhost != nil {
		lines = x.applyClientRules(status, lines)
	}
	x.headBytes = lines
	x.out.start(x.counters(), status, lines, length)
	x.counters().results[a.result].Add(1)
}

// appendStatusFields writes X-Cache, and Cache-Status as RFC 9211 has it: one
// member for each tier that saw the request, the nearest to the client last.
func (x *exchange) appendStatusFields(b []byte) []byte {
	a := &x.answer
	b = append(append(append(b, "X-Cache: "...), a.result.String()...), "\r\nCache-Status: "...)
	if a.upstreamStatus != "" {
		b = append(append(b, a.upstreamStatus...), ", "...)
	}
	b = append(b, x.tier.member...)
	switch {
	case a.forward != "":
		if b = append(append(b, "; fwd="...), a.forward...); a.forwardStatus != 0 {
			b = strconv.AppendInt(append(b, "; fwd-status="...), int64(a.forwardStatus), 10)
		}
		if a.stored {
			b = append(b, "; stored"...)
		}
		if a.collapsed {
			b = append(b, "; collapsed"...)
		}
	case !a.local || a.result == NegativeHit:
		b = append(b, "; hit"...)
	}
	if a.object != nil && !a.local && a.reason == ttl.Storable {
		left := a.life.Expires - x.now
		if a.invalidated() {
			left = min(left, 0)
		}
		b = strconv.AppendInt(append(b, "; ttl="...), roundUpSeconds(left), 10)
	}
	if detail := a.explanation(); detail != "" {
		b = append(append(b, "; detail="...), detail...)
	}
	return append(b, "\r\n"...)
}

// roundUpSeconds rounds away from zero, so that the sign says fresh or stale.
func roundUpSeconds(milliseconds int64) int64 {
	if milliseconds < 0 {
		return (milliseconds - 999) / 1000
	}
	return (milliseconds + 999) / 1000
}

// applyClientRules makes the changes that only the node facing the client makes.
func (x *exchange) applyClientRules(status int, lines []byte) []byte {
	a := &x.answer
	maxAge := x.vhost.TTL.NoCache.MaxAge
	setsMaxAge := maxAge > 0 && a.life.By == ttl.ByNoCache && a.reason.Shareable() && !a.local
	if !setsMaxAge && !x.vhost.Headers.Has(rules.ClientResponse) {
		return lines
	}
	fields := header.FromBlock(string(lines))
	if setsMaxAge {
		value := "max-age=" + strconv.FormatInt(int64(maxAge/time.Second), 10)
		if fields.HasToken("Cache-Control", "private") {
			value = "private, " + value
		}
		fields.Del("Pragma", "Expires")
		fields.Set("Cache-Control", value)
	}
	outcome := rules.Outcome{Status: status, Result: a.result.String(), Hostname: x.tier.env.Name}
	x.vhost.Headers.Apply(rules.ClientResponse, x.rulesRequest(), &fields, outcome)
	return fields.AppendTo(lines[:0])
}

// notModifiedLines leaves out what describes a body. A peer gets all, to renew its copy with.
func (x *exchange) notModifiedLines() []byte {
	lines := x.headBytes[:0]
	for f := range header.Lines(x.answer.lines) {
		describesBody := f.Is("Content-Type") || f.Is("Content-Encoding") || f.Is("Content-Language") || f.Is("Content-Range")
		if !describesBody || x.req.FromPeer {
			lines = header.AppendField(lines, f.Name, f.Value)
		}
	}
	return lines
}

// refusalLines is the head of a 412 or 416. It has no lifetime, which would be taken for its own.
func (x *exchange) refusalLines(status int) []byte {
	lines := x.headBytes[:0]
	for f := range header.Lines(x.answer.lines) {
		if f.Is("Date") || f.Is("ETag") || f.Is("Last-Modified") || f.Is("Via") || f.HasPrefix("Access-Control-") {
			lines = header.AppendField(lines, f.Name, f.Value)
		}
	}
	if status == http.StatusRequestedRangeNotSatisfiable {
		lines = header.AppendField(lines, "Content-Range", "bytes */"+strconv.FormatInt(x.answer.size, 10))
	}
	return lines
}

// withoutLine removes a field from lines, in place.
func withoutLine(lines []byte, name string) []byte {
	kept := 0
	for at := 0; at < len(lines); {
		end := at
		for lines[end] != '\n' {
			end++
		}
		line := lines[at : end+1]
		if len(line) <= len(name) || line[len(name)] != ':' || !(header.Field{Name: view(line[:len(name)])}).Is(name) {
			kept += copy(lines[kept:], line)
		}
		at = end + 1
	}
	return lines[:kept]
}

package tier

import (
	"bytes"
	"net/http"
	"strconv"
	"time"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/object"
	"tiercache/tier/peerproto"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// completeHead adds to a response's lines what is said to this client alone.
func completeHead(lines []byte, q *message.Query, r *message.Response, outcome *message.Outcome, status int, room *edits) []byte {
	now := max(r.At, outcome.Forward.Received) // a missing part may have been fetched since
	if outcome.Aged {
		lines = strconv.AppendInt(append(lines, "Age: "...), max(now-r.Freshness.Born, 0)/1000, 10)
		lines = append(lines, "\r\n"...)
	}
	lines = appendStatusFields(r.Personal.AppendTo(lines), q.Node.Member, r, outcome, now)
	switch {
	case q.FromPeer:
		return appendPeerFields(lines, q, r)
	case q.Vhost != nil:
		if q.Vhost.Purge.HideTags {
			lines = withoutLines(lines, q.Vhost.Purge.TagHeaders...)
		}
		return applyClientRules(lines, q, r, outcome.Result, status, room)
	}
	return lines
}

// appendStatusFields writes X-Cache, and Cache-Status as RFC 9211 has it: one
// member for each tier that saw the request, the nearest to the client last.
func appendStatusFields(b []byte, member string, r *message.Response, o *message.Outcome, now int64) []byte {
	b = append(append(append(b, "X-Cache: "...), o.Result.String()...), "\r\nCache-Status: "...)
	if o.Forward.CacheStatus != "" {
		b = append(append(b, o.Forward.CacheStatus...), ", "...)
	}
	b = append(b, member...)
	switch {
	case o.Forward.Why != "":
		b = append(append(b, "; fwd="...), o.Forward.Why...)
		if o.Forward.Status != 0 {
			b = strconv.AppendInt(append(b, "; fwd-status="...), int64(o.Forward.Status), 10)
		}
		if o.Stored {
			b = append(b, "; stored"...)
		}
		if o.Collapsed {
			b = append(b, "; collapsed"...)
		}
	case !r.Local || o.Result == vhost.NegativeHit:
		b = append(b, "; hit"...)
	}
	if r.Object != nil && !r.Local && o.Reason == ttl.Storable {
		left := r.Freshness.Expires - now
		if r.Invalidated() {
			left = min(left, 0)
		}
		b = strconv.AppendInt(append(b, "; ttl="...), roundUpSeconds(left), 10)
	}
	if detail := o.Explanation(); detail != "" {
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

// appendPeerFields tells a peer how it may use the response.
func appendPeerFields(b []byte, q *message.Query, r *message.Response) []byte {
	if q.Sync == message.CaughtUp {
		b = peerproto.AppendCaughtUp(b)
	}
	if r.Cause != 0 {
		return peerproto.Failure{Cause: r.Cause, Pause: time.Duration(max(r.StaleUntil-r.At, 0)) * time.Millisecond}.Append(b)
	}
	verdict := peerproto.Verdict{Cacheability: object.Cacheability{Reason: ttl.NoStore}}
	if !r.Local {
		verdict.Cacheability = object.Cacheability{Reason: r.Reason, Freshness: r.Freshness, Marks: r.Marks, Stale: r.Stale, StaleUntil: r.StaleUntil}
		verdict.OwnFailure = r.OwnFailure
		verdict.ByHost = q.Vhost.Origin.ForwardsHost()
		verdict.Whole = q.Vhost.Origin.WholeClientRequest
		verdict.Keyed = q.Vhost.Meaning.Copies != 0 || q.Peer.OtherKey
		if q.Peer.OtherEdits {
			verdict.Vary = q.Vhost.VaryForPeer(r.Variant.Vary)
		}
		if q.Peer.CoarserKey && r.Reason.Shareable() {
			verdict.Reason = ttl.ByKey
		}
	}
	return verdict.Append(b, q.Began)
}

// edits is the memory in which rules change a head, so that a hit allocates none.
type edits struct {
	text   []byte // the head as it was, and the values that rules make
	fields header.List
}

// applyClientRules makes the changes that only the node facing the client makes.
func applyClientRules(lines []byte, q *message.Query, r *message.Response, result vhost.Result, status int, room *edits) []byte {
	maxAge := q.Vhost.TTL.NoCache.MaxAge
	setsMaxAge := maxAge > 0 && r.Freshness.By == ttl.ByNoCache && r.Reason.Shareable() && !r.Local
	if !setsMaxAge && !q.Vhost.Headers.Has(rules.ClientResponse) {
		return lines
	}
	room.text, room.fields = append(room.text[:0], lines...), room.fields[:0]
	for f := range header.Lines(bytesview.String(room.text)) {
		room.fields = append(room.fields, f)
	}
	fields := &room.fields
	if setsMaxAge {
		value := "max-age=" + strconv.FormatInt(int64(maxAge/time.Second), 10)
		if fields.HasToken("Cache-Control", "private") {
			value = "private, " + value
		}
		fields.Del("Pragma", "Expires")
		fields.Set("Cache-Control", value)
	}
	outcome := rules.Outcome{Status: status, Result: result.String(), Hostname: q.Node.Name, ID: q.ID()}
	outcome.Shared = r.Object != nil && !r.Local && r.Reason == ttl.Storable
	if outcome.Shared && !r.Invalidated() {
		outcome.TTLLeft = roundUpSeconds(max(r.Freshness.Expires-r.At, 0))
	}
	room.text = q.Vhost.Headers.ApplyIn(room.text, rules.ClientResponse, &q.Client, fields, outcome)
	return fields.AppendTo(lines[:0])
}

// appendNotModified leaves out what describes a body. A peer gets all, to renew its entry with.
func appendNotModified(b []byte, lines string, forPeer bool) []byte {
	for f := range header.Lines(lines) {
		describesBody := f.Is("Content-Type") || f.Is("Content-Encoding") || f.Is("Content-Language") || f.Is("Content-Range")
		if !describesBody || forPeer {
			b = header.AppendField(b, f.Name, f.Value)
		}
	}
	return b
}

// appendRefusal gives the head of a 412 or 416. It has no lifetime, which would be taken for its own.
func appendRefusal(b []byte, r *message.Response, status int) []byte {
	for f := range header.Lines(r.Lines) {
		if f.Is("Date") || f.Is("ETag") || f.Is("Last-Modified") || f.Is("Via") || f.HasPrefix("Access-Control-") {
			b = header.AppendField(b, f.Name, f.Value)
		}
	}
	if status == http.StatusRequestedRangeNotSatisfiable {
		b = header.AppendField(b, "Content-Range", "bytes */"+strconv.FormatInt(r.Size, 10))
	}
	return b
}

// withoutLines removes some fields from lines, in place.
func withoutLines(lines []byte, names ...string) []byte {
	kept := 0
	for at := 0; at < len(lines); {
		line := lines[at : at+bytes.IndexByte(lines[at:], '\n')+1]
		at += len(line)
		if name := bytesview.String(line[:bytes.IndexByte(line, ':')]); !(header.Field{Name: name}).IsAny(names) {
			kept += copy(lines[kept:], line)
		}
	}
	return lines[:kept]
}

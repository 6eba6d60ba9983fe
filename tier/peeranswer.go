package tier

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/parent"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// appendPeerFields tells a peer how it may use the answer.
func (x *exchange) appendPeerFields(b []byte) []byte {
	a := &x.answer
	if x.peer.caughtUp {
		b = header.AppendField(b, parent.CaughtUpHeader, "1")
	}
	// Instants go as milliseconds from the request's arrival. The peer counts them from
	// when it sent the request, so its copy expires no later than ours, whatever the clocks say.
	start := x.began
	if a.cause != 0 {
		return fmt.Appendf(b, "%s: %s %d\r\n", failureField, a.cause, max(a.heldUntil-x.now, 0))
	}
	b = append(b, verdictField+": "...)
	if a.local || !a.reason.Shareable() {
		return append(append(append(b, "unshared="...), max(a.reason, ttl.NoStore).String()...), "\r\n"...)
	}
	number := func(name string, n int64) {
		if n != 0 {
			b = strconv.AppendInt(append(append(append(b, ' '), name...), '='), n, 10)
		}
	}
	b = strconv.AppendInt(append(b, "expires="...), a.life.Expires-start-1, 10)
	number("born", a.life.Born-start)
	number("ttl", a.life.TTL.Milliseconds())
	number("by", int64(a.life.By))
	number("swr", a.life.WhileRevalidate.Milliseconds())
	number("sie", a.life.IfError.Milliseconds())
	number("revalidate", int64(flagIf(a.life.MustRevalidate, 1)))
	number("retimed", int64(flagIf(a.life.Retimed, 1)))
	number("host", int64(flagIf(x.vhost.Origin.ForwardsHost(), 1)))
	number("marks", int64(a.marks))
	if a.hold != notHeld && a.heldUntil >= start {
		number("hold", int64(a.hold))
		number("held", a.heldUntil-start)
	}
	return append(b, "\r\n"...)
}

// parseVerdict reads what appendPeerFields wrote, skipping names from later releases.
func parseVerdict(text string, start int64) verdict {
	v := verdict{reason: ttl.NoStore, life: ttl.Freshness{Born: start}}
	for pair := range strings.SplitSeq(text, " ") {
		name, value, _ := strings.Cut(pair, "=")
		n, _ := strconv.ParseInt(value, 10, 64)
		switch name {
		case "unshared":
			return verdict{reason: ttl.ReasonNamed(value)}
		case "expires":
			v.reason, v.life.Expires = ttl.Storable, start+n
		case "born":
			v.life.Born = start + n
		case "ttl":
			v.life.TTL = time.Duration(n) * time.Millisecond
		case "by":
			v.life.By = ttl.Source(n)
		case "swr":
			v.life.WhileRevalidate = time.Duration(n) * time.Millisecond
		case "sie":
			v.life.IfError = time.Duration(n) * time.Millisecond
		case "revalidate":
			v.life.MustRevalidate = true
		case "retimed":
			v.life.Retimed = true
		case "host":
			v.byHost = true
		case "marks":
			v.marks = store.Marks(n) & (purge.Purged | purge.Expired | purge.ServedStale)
		case "hold":
			v.hold = hold(n)
		case "held":
			v.heldUntil = start + n
		}
	}
	return v
}

// reportedFailure is a parent's word that its origin failed. The parent itself has not.
type reportedFailure struct {
	cause upstream.Cause
	pause time.Duration
	in    *fetched // the answer that said so
}

func (f *reportedFailure) Error() string { return "the parent reports " + f.cause.String() }

func parseFailure(text string, in *fetched) *reportedFailure {
	name, pause, _ := strings.Cut(text, " ")
	milliseconds, _ := strconv.ParseInt(pause, 10, 64)
	failure := &reportedFailure{cause: upstream.Malformed, pause: time.Duration(milliseconds) * time.Millisecond, in: in}
	for cause := upstream.ConnectFailed; cause <= upstream.BadRequest; cause++ {
		if cause.String() == name {
			failure.cause = cause
		}
	}
	return failure
}

package peerproto

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

const (
	verdictField = "Tiercache-Verdict"
	failureField = "Tiercache-Failure"

	// CaughtUpField says that the parent has all that SeenField listed.
	CaughtUpField = "Tiercache-Caught-Up"
)

// AppendCaughtUp appends CaughtUpField in wire form.
func AppendCaughtUp(b []byte) []byte { return header.AppendField(b, CaughtUpField, "1") }

// Verdict tells a peer how it may use a response.
type Verdict struct {
	object.Cacheability
	ByHost bool // the parent keys it by Host
	Keyed  bool // the parent has heeded Request.Meaning
	Whole  bool // the parent has whole_client_request, so it may be the response to another URL with the same key
	// OwnFailure says that it is served stale to this request and its like alone.
	OwnFailure bool
	// Vary lists what selects the variant among the fields that the peer sent, if its header rules are not the parent's.
	Vary string
}

// Append writes the field. Instants go as milliseconds from start, the request's arrival. The peer counts
// them from when it sent the request, so its entry expires no later than ours, whatever the clocks say.
func (v *Verdict) Append(b []byte, start int64) []byte {
	b = append(b, verdictField+": "...)
	if !v.Reason.Shareable() {
		return append(append(append(b, "unshared="...), v.Reason.String()...), "\r\n"...)
	}
	number := func(name string, n int64) {
		if n != 0 {
			b = strconv.AppendInt(append(append(append(b, ' '), name...), '='), n, 10)
		}
	}
	flag := func(name string, set bool) {
		if set {
			number(name, 1)
		}
	}
	f := &v.Freshness
	b = strconv.AppendInt(append(b, "expires="...), f.Expires-start-1, 10)
	number("born", f.Born-start)
	number("ttl", f.TTL.Milliseconds())
	number("by", int64(f.By))
	number("swr", f.WhileRevalidate.Milliseconds())
	number("sie", f.IfError.Milliseconds())
	flag("revalidate", f.MustRevalidate)
	flag("retimed", f.Retimed)
	flag("host", v.ByHost)
	flag("keyed", v.Keyed)
	flag("whole", v.Whole)
	flag("own", v.OwnFailure)
	if v.Vary != "" {
		b = append(append(b, " vary="...), v.Vary...)
	}
	number("marks", int64(v.Marks))
	if v.Stale != object.NotStale && v.StaleUntil >= start {
		number("hold", int64(v.Stale))
		number("held", v.StaleUntil-start)
	}
	return append(b, "\r\n"...)
}

// ReadVerdict is the inverse of Append. A response without the field may not be shared.
func ReadVerdict(fields header.List, start int64) Verdict {
	var v Verdict
	f := &v.Freshness
	v.Reason, f.Born = ttl.NoStore, start
	for pair := range strings.SplitSeq(fields.Get(verdictField), " ") {
		name, value, _ := strings.Cut(pair, "=")
		n, _ := strconv.ParseInt(value, 10, 64)
		switch name {
		case "unshared":
			return Verdict{Cacheability: object.Cacheability{Reason: ttl.ReasonNamed(value)}}
		case "expires":
			v.Reason, f.Expires = ttl.Storable, start+n
		case "born":
			f.Born = start + n
		case "ttl":
			f.TTL = time.Duration(n) * time.Millisecond
		case "by":
			f.By = ttl.Source(n)
		case "swr":
			f.WhileRevalidate = time.Duration(n) * time.Millisecond
		case "sie":
			f.IfError = time.Duration(n) * time.Millisecond
		case "revalidate":
			f.MustRevalidate = true
		case "retimed":
			f.Retimed = true
		case "host":
			v.ByHost = true
		case "keyed":
			v.Keyed = true
		case "whole":
			v.Whole = true
		case "own":
			v.OwnFailure = true
		case "vary":
			v.Vary = value
		case "marks":
			v.Marks = store.Marks(n) & (purge.Purged | purge.Expired | purge.ServedStale)
		case "hold":
			v.Stale = object.StaleReason(n)
		case "held":
			v.StaleUntil = start + n
		}
	}
	if v.OwnFailure {
		v.StaleUntil = 0 // not even for the millisecond that rounding may give
	}
	return v
}

// Failure is a parent's word that its origin failed. The parent itself has not.
type Failure struct {
	Cause upstream.Cause
	Pause time.Duration // for which the origin is left alone
}

// Append writes the field.
func (f Failure) Append(b []byte) []byte {
	return fmt.Appendf(b, "%s: %s %d\r\n", failureField, f.Cause, f.Pause.Milliseconds())
}

// ReadFailure is the inverse of Append. A cause from a later release counts as upstream.Malformed.
func ReadFailure(fields header.List) (Failure, bool) {
	text, failed := fields.Lookup(failureField)
	if !failed {
		return Failure{}, false
	}
	name, pause, _ := strings.Cut(text, " ")
	milliseconds, _ := strconv.ParseInt(pause, 10, 64)
	failure := Failure{Cause: upstream.Malformed, Pause: time.Duration(milliseconds) * time.Millisecond}
	for cause := upstream.ConnectFailed; cause <= upstream.StalledUpload; cause++ {
		if cause.String() == name {
			failure.Cause = cause
		}
	}
	return failure, true
}

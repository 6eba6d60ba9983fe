package tier

import (
	"errors"
	"net/http"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// plan is the form of a request for an object.
type plan struct {
	conditional bool // carry the stored copy's validators
	asIs        bool // carry the client's own method, conditions and Range
	head        bool // that method is HEAD
	part        span // ask for these bytes only, unless empty
}

// fetchObject asks upstream and sets x.answer, and f's outcome if others may share it.
func (x *exchange) fetchObject(f *fill) {
	why := x.whyForward()
	got, err := x.fetchUsable()
	switch {
	case err != nil:
		x.onFailure(f, err)
	case got.Status == http.StatusNotModified && got.plan.conditional:
		x.onNotModified(f, got)
	case x.copyOutlives(got):
		got.Body.Close()
		f.shared = true
	default:
		x.onNewAnswer(f, got)
	}
	a := &x.answer
	if x.found && a.hold != notHeld && a.reason == ttl.Storable {
		// Also when it is a parent that fell back on the old copy, and sent it as a 200 or 304.
		a.result, a.detail = a.hold.result(), a.hold.String()
	}
	a.cameFrom(why, got, err)
}

func (x *exchange) whyForward() forward {
	switch {
	case x.found && !x.copy.invalidated() && x.now < x.copy.life.Expires:
		return forwardRequest
	case x.found:
		return forwardStale
	case x.vary != "":
		return forwardVaryMiss
	}
	return forwardURIMiss
}

// fetchUsable asks in the cheapest form first, and more plainly each time that
// the answer is of no use. Every retry gives up something, so it ends.
func (x *exchange) fetchUsable() (*fetched, error) {
	p := x.firstPlan()
	for {
		got, err := x.fetch(x.objectRequest(p), !x.found)
		if err != nil {
			return nil, err
		}
		got.plan = p
		switch {
		case got.Status == http.StatusNotModified && !p.asIs && !p.conditional:
			got.Body.Close()
			return nil, &upstream.Failure{Cause: upstream.Malformed, Err: errors.New("304 to a request without conditions")}
		case got.Status == http.StatusNotModified && p.conditional && !x.copy.confirmedBy(got.Header):
			p.conditional = false
		case got.Status == http.StatusRequestedRangeNotSatisfiable && p.part.start > 0:
			p.part = x.partAround(0)
		case !p.part.empty() && !got.givesUsablePart():
			p.part = span{}
		default:
			return got, nil
		}
		got.Body.Close()
	}
}

func (x *exchange) firstPlan() plan {
	if x.req.Method == http.MethodPost {
		return plan{}
	}
	if !x.found && x.knownUnshared() {
		return plan{asIs: true, head: x.req.Method == http.MethodHead}
	}
	p := plan{conditional: x.found && x.copy.marks&purge.Purged == 0 && x.copy.status/100 == 2}
	if p.conditional && x.copy.modified == 0 && (x.copy.etag == "" || isOurETag(x.copy.etag) && !x.asksParents()) {
		p.conditional = false
	}
	switch {
	case x.vhost.Origin.PartSize > 0:
		p.part = x.partAround(x.firstWanted())
	case x.vhost.Origin.FullRangeInit && !x.asksParents():
		p.part = span{0, endless}
	}
	return p
}

// onFailure falls back on the old copy where that is allowed, and otherwise gives the error page.
func (x *exchange) onFailure(f *fill, err error) {
	cause, pause := x.failureOf(err)
	if cause == upstream.BadRequest {
		x.page(Error, http.StatusBadRequest, cause.String(), failureTexts[cause])
		return
	}
	c, policy := &x.copy, &x.vhost.TTL
	switch {
	case !x.found || c.invalidated() && cause == upstream.Malformed: // an origin that talks is not unreachable
		if x.failurePage(cause, x.now+pause.Milliseconds()); policy.Policy == ttl.Managed {
			x.noteFailure(cause, x.now+pause.Milliseconds())
		}
	case !policy.SurvivesOutage(&c.life, &x.wishes, x.now):
		x.failurePage(cause, x.now)
		x.answer.status = http.StatusGatewayTimeout // RFC 9111 section 5.2.2.2
	default:
		if c.invalidated() {
			pause = policy.ConnectTimeout
		} else if policy.Policy == ttl.RFC9111 {
			pause = 0
		}
		x.holdCopy(heldByOutage, pause)
		x.serveCopy(heldByOutage)
	}
	f.shared = true
}

// failureOf names a failure and says how long upstream is then left alone.
func (x *exchange) failureOf(err error) (upstream.Cause, time.Duration) {
	if reported, ok := errors.AsType[*reportedFailure](err); ok {
		return reported.cause, reported.pause
	}
	cause := upstream.Closed
	if failure, ok := errors.AsType[*upstream.Failure](err); ok {
		cause = failure.Cause
	}
	switch cause {
	case upstream.ReceiveTimeout, upstream.Closed, upstream.Malformed:
		return cause, x.vhost.TTL.ReceiveTimeout
	}
	return cause, x.vhost.TTL.ConnectTimeout
}

// copyOutlives keeps and serves a good copy when its revalidation is answered with an error.
func (x *exchange) copyOutlives(got *fetched) bool {
	if !x.found || x.copy.invalidated() || x.copy.status/100 != 2 {
		return false
	}
	pause, survives := x.vhost.TTL.SurvivesError(&x.copy.life, &x.wishes, got.Status, x.now)
	if !survives {
		return false
	}
	if got.peer {
		pause = max(pause-ttl.Age(got.Header), 0) // the error may have been in the parent's store for that long
	}
	x.holdCopy(heldByError, pause)
	return x.serveCopy(heldByError)
}

// onNotModified renews the copy with the fields of a 304 (RFC 9111 section 4.3.4).
func (x *exchange) onNotModified(f *fill, got *fetched) {
	got.Body.Close()
	old := x.copy
	fields := updated(header.FromBlock(old.lines), got.Header)
	verdict := x.judge(got, old.status, fields, &old.life)
	renewed := x.describe(old.status, fields, &verdict)
	renewed.chunkSize, renewed.partSize, renewed.digest, renewed.unsized = old.chunkSize, old.partSize, old.digest, old.unsized
	object := *old.object
	object.Tags = tagsOf(fields)

	x.answer = answer{
		entry: entry{renewed, &object, verdict.marks}, size: object.Size,
		result: RefreshHit, reason: verdict.reason, aged: true, personal: x.personalFields(got.Header),
	}
	if verdict.reason != ttl.Storable {
		x.dropSuperseded(verdict.reason, old.status)
		return
	}
	x.answer.stored = x.rewrite(x.answer.entry, x.now)
	f.shared = true
}

// updated returns stored fields with those of a 304 in place of their namesakes,
// but for the ones that describe the stored bytes.
func updated(stored, fresh header.List) header.List {
	fresh = fresh.Clone()
	fresh.Del("Content-Encoding", "Content-Range", "Content-MD5", "Content-Digest")
	if stored.Has("ETag") {
		fresh.Del("ETag")
	}
	for _, f := range fresh {
		stored.Del(f.Name)
	}
	return append(stored, fresh...)
}

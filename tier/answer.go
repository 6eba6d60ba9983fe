package tier

import (
	"errors"
	"fmt"
	"html"
	"io"
	"net/http"
	"strconv"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// answer is what the client is to get. Its body is the object's, or arrives
// through reader, or is relayed; a gap in any of them is fetched on the way.
type answer struct {
	entry
	size     int64       // -1 while unknown
	personal header.List // for this client alone
	reader   *reader
	relayed  *relayed
	local    bool // made here, not by the origin
	verbatim bool // upstream has already dealt with the client's conditions and Range

	// How it came about, for X-Cache, Cache-Status and the access log.
	result         Result
	forward        forward
	forwardStatus  int
	reason         ttl.Reason
	cause          upstream.Cause
	detail         string
	source         string
	upstreamStatus string // the Cache-Status that it came with
	stored         bool
	collapsed      bool
	aged           bool // it has been in a store, here or upstream
}

// relayed is a body that goes straight from upstream to one client.
type relayed struct {
	body    io.ReadCloser
	at, end int64
}

// close gives up the answer's sources.
func (a *answer) close() {
	if a.reader != nil {
		a.reader.close()
		a.reader = nil
	}
	if a.relayed != nil {
		a.relayed.body.Close()
		a.relayed = nil
	}
}

// cameFrom notes why upstream was asked and what it said. A failure that a parent reports is an answer too.
func (a *answer) cameFrom(why forward, got *fetched, err error) {
	if reported, ok := errors.AsType[*reportedFailure](err); ok {
		got = reported.in
	}
	if a.forward = why; got != nil {
		a.forwardStatus, a.source, a.upstreamStatus = got.Status, got.Source, got.Header.Joined("Cache-Status")
	}
}

// touchedUpstream turns a hit into a miss when a part of it has to be fetched.
func (a *answer) touchedUpstream(got *fetched) {
	if a.forward == "" {
		a.result = Miss
		a.cameFrom(forwardPartial, got, nil)
	}
}

func (a *answer) explanation() string {
	if a.detail != "" {
		return a.detail
	}
	return a.reason.String()
}

// reply makes an answer of this node's own, which no cache may keep.
func (x *exchange) reply(result Result, status int, contentType, body string, extra ...header.Field) bool {
	fields := append(header.List{
		{Name: "Date", Value: header.FormatDate(time.UnixMilli(x.now))},
		{Name: "Content-Type", Value: contentType},
		{Name: "Cache-Control", Value: "no-store"},
		{Name: "Via", Value: x.tier.via},
	}, extra...)
	x.answer = answer{size: int64(len(body)), result: result, local: true, verbatim: true}
	x.answer.status, x.answer.lines, x.answer.object = status, string(fields.AppendTo(nil)), &store.Object{Body: body}
	return true
}

// page gives a small page that names the reason, and nothing of the request or of the origin's addresses.
func (x *exchange) page(result Result, status int, detail, text string, extra ...header.Field) bool {
	title := strconv.Itoa(status) + " " + http.StatusText(status)
	body := fmt.Sprintf("<!doctype html>\n<title>%s</title>\n<h1>%s</h1>\n<p>%s (%s)</p>\n", title, title, html.EscapeString(text), detail)
	x.reply(result, status, "text/html; charset=utf-8", body, extra...)
	x.answer.detail = detail
	return true
}

func (x *exchange) redirect(status int, location string) bool {
	return x.page(RedirectHit, status, "access-rule", "An access rule redirects this request.", header.Field{Name: "Location", Value: location})
}

func (x *exchange) commandReply(status int, body []byte) bool {
	result := ClientRefreshMiss
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		result = Denied
	}
	x.reply(result, status, "application/json", string(body))
	x.answer.detail = "command"
	return true
}

var failureTexts = [...]string{
	upstream.ConnectFailed:  "The connection to the origin failed.",
	upstream.ConnectTimeout: "The origin did not accept a connection in time.",
	upstream.ReceiveTimeout: "The origin did not answer in time.",
	upstream.Closed:         "The origin closed the connection without an answer.",
	upstream.Malformed:      "The origin's answer is not valid HTTP.",
	upstream.Excluded:       "Every origin server is out of service.",
	upstream.NoParent:       "No parent cache can be reached.",
	upstream.BadRequest:     "The request cannot be sent to the origin.",
}

// failurePage reports an upstream failure, which is not tried again before until.
func (x *exchange) failurePage(cause upstream.Cause, until int64) {
	status := int(x.vhost.ErrorStatus)
	switch {
	case cause == upstream.BadRequest:
		status = http.StatusBadRequest
	case x.vhost.ErrorStatus != Gateway:
	case cause == upstream.ConnectTimeout || cause == upstream.ReceiveTimeout:
		status = http.StatusGatewayTimeout
	default:
		status = http.StatusBadGateway
	}
	x.page(Error, status, cause.String(), failureTexts[cause])
	x.answer.cause, x.answer.heldUntil = cause, until
}

package message

import (
	"fmt"
	"html"
	"net/http"
	"strconv"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/upstream"
	"tiercache/tier/vhost"
)

// Reply makes a response of this node's own, which no cache may keep.
func (n *Node) Reply(now int64, result vhost.Result, status int, contentType, body string, extra ...header.Field) *Response {
	fields := append(header.List{
		{Name: "Date", Value: header.FormatDate(time.UnixMilli(now))},
		{Name: "Content-Type", Value: contentType},
		{Name: "Cache-Control", Value: "no-store"},
		{Name: "Via", Value: n.Via},
	}, extra...)
	r := &Response{At: now, Size: int64(len(body)), Local: true, Verbatim: true}
	r.Result, r.Status, r.Lines, r.Object = result, status, string(fields.AppendTo(nil)), &store.Object{Body: body}
	return r
}

// Page gives a small page that names the reason, and nothing of the request or of the origin's addresses.
func (n *Node) Page(now int64, result vhost.Result, status int, detail, text string, extra ...header.Field) *Response {
	title := strconv.Itoa(status) + " " + http.StatusText(status)
	body := fmt.Sprintf("<!doctype html>\n<title>%s</title>\n<h1>%s</h1>\n<p>%s (%s)</p>\n", title, title, html.EscapeString(text), detail)
	r := n.Reply(now, result, status, "text/html; charset=utf-8", body, extra...)
	r.Detail = detail
	return r
}

var failureTexts = [...]string{
	upstream.ConnectFailed:  "The connection to the origin failed.",
	upstream.ConnectTimeout: "The origin did not accept a connection in time.",
	upstream.ReceiveTimeout: "The origin did not respond in time.",
	upstream.Closed:         "The origin closed the connection without a response.",
	upstream.Malformed:      "The origin's response is not valid HTTP.",
	upstream.Excluded:       "Every origin server is out of service.",
	upstream.NoParent:       "No parent cache can be reached.",
	upstream.BadRequest:     "The request cannot be sent to the origin.",
	upstream.StalledUpload:  "The request's body did not arrive in time.",
}

// NotStored is the response to a request that allows no fetch.
func (n *Node) NotStored(now int64) *Response {
	return n.Page(now, vhost.Error, http.StatusGatewayTimeout, "only-if-cached", "No usable entry is stored.")
}

// statusClientGone is nginx's, and only ever seen in the log.
const statusClientGone = 499

// Gone stands in for the response to a client that has left. That is no error of the cache's.
func (n *Node) Gone(now int64, result vhost.Result) *Response {
	return n.Page(now, result, statusClientGone, "client-gone", "The client has gone.")
}

// FailurePage reports an upstream failure, which is not tried again before until.
func (q *Query) FailurePage(now int64, cause upstream.Cause, until int64) *Response {
	status := int(q.Vhost.ErrorStatus)
	switch {
	case cause == upstream.BadRequest:
		status = http.StatusBadRequest
	case cause == upstream.StalledUpload:
		status = http.StatusRequestTimeout
	case q.Vhost.ErrorStatus != vhost.Gateway:
	case cause == upstream.ConnectTimeout || cause == upstream.ReceiveTimeout:
		status = http.StatusGatewayTimeout
	default:
		status = http.StatusBadGateway
	}
	r := q.Node.Page(now, vhost.Error, status, cause.String(), failureTexts[cause])
	if own := q.Vhost.ErrorBody; own != nil && cause != upstream.BadRequest && cause != upstream.StalledUpload {
		r = q.Node.Reply(now, vhost.Error, status, own.Type, own.Text)
		r.Detail = cause.String()
	}
	r.Cause, r.StaleUntil = cause, until
	return r
}

package tier

import (
	"fmt"
	"html"
	"net/http"
	"strconv"
	"time"

	"tiercache/store"
	"tiercache/tier/header"
	"tiercache/tier/upstream"
)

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

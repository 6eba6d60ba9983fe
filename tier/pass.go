package tier

import (
	"net/http"
	"strconv"

	"tiercache/tier/header"
	"tiercache/tier/ttl"
	"tiercache/tier/upstream"
)

// mustPass reports whether the request goes by the cache, and why.
func (x *exchange) mustPass() (forward, bool) {
	method := x.req.Method
	switch {
	case method != http.MethodGet && method != http.MethodHead && method != http.MethodPost:
		return forwardMethod, true
	case x.req.FromPeer && x.peer.pass, x.upgrade() != "":
		return forwardBypass, true
	case !x.req.FromPeer && x.vhost.Bypass.Applies(x.rulesRequest()):
		return forwardBypass, true
	case x.vhost.TTL.Cookies == ttl.CookiesBypass && x.req.Header.Has("Cookie"):
		return forwardBypass, true
	case method == http.MethodPost:
		return forwardMethod, !x.readContent()
	}
	return "", false
}

// pass streams a request upstream and its answer back, storing nothing.
func (x *exchange) pass(why forward) error {
	x.detach()
	got, err := x.fetch(request{passed: true, Request: upstream.Request{
		Method: x.req.Method, Header: x.forwarded(), Body: x.req.Body, BodyLength: x.req.BodyLength, Upgrade: x.upgrade(),
		ConnectTimeout: x.vhost.Bypass.ConnectTimeout, ReceiveTimeout: x.vhost.Bypass.ReceiveTimeout, Interim: x.relayInterim,
	}}, false)
	if err != nil {
		cause, _ := x.failureOf(err)
		x.failurePage(cause, x.now)
		x.answer.cameFrom(why, nil, err)
		return x.deliver()
	}
	if !isSafe(x.req.Method) && got.Status < 400 {
		x.invalidateWritten(got.Header)
	}
	x.relay(got, &verdict{reason: ttl.Bypassed, life: ttl.Freshness{Born: got.born()}}, ClientRefreshMiss)
	x.answer.cameFrom(why, got, nil)
	if got.Tunnel != nil {
		return x.tunnel(got)
	}
	return x.deliver()
}

func (x *exchange) relayInterim(status int, fields header.List) {
	fields = fields.Clone()
	fields.DropHopByHop()
	dropNodeFields(&fields)
	x.out.w.Interim(status, fields)
}

// spendHop honours Max-Forwards on OPTIONS and TRACE, and answers OPTIONS * itself.
func (x *exchange) spendHop() bool {
	hops, err := strconv.ParseUint(x.req.Header.Get("Max-Forwards"), 10, 31)
	switch {
	case x.req.Target == "*", err == nil && hops == 0 && x.req.Method == http.MethodOptions:
		return x.reply(ClientRefreshMiss, http.StatusOK, "text/plain", "")
	case err == nil && hops == 0:
		return x.page(Denied, http.StatusNotImplemented, "method", "This cache does not echo requests.")
	case err == nil:
		x.req.Header.Set("Max-Forwards", strconv.FormatUint(hops-1, 10))
	}
	return false
}

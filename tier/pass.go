package tier

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"tiercache/tier/glob"
	"tiercache/tier/header"
	"tiercache/tier/purge"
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

// upgrade is the protocol to switch to. Only WebSocket is let through: another,
// such as h2c, would carry requests past the access rules.
func (x *exchange) upgrade() string {
	fields := x.req.Header
	if x.req.Method == http.MethodGet && fields.HasToken("Upgrade", "websocket") && fields.HasToken("Connection", "upgrade") && x.req.Proto == "1.1" {
		return "websocket"
	}
	return ""
}

// readContent takes in the body of a POST if it is one to cache. What it reads
// of any other is put back in front of the rest.
func (x *exchange) readContent() bool {
	limit := x.vhost.PostCache.MaxBody
	if !x.vhost.PostCache.Enabled || x.req.BodyLength > limit {
		return false
	}
	// A request for an object goes without these fields, which would turn a guarded write into a blind one.
	if hasConditions(x.req.Header) || slices.ContainsFunc(methodOverrides, x.req.Header.Has) {
		return false
	}
	x.detach()
	x.content = []byte{}
	if body := x.req.Body; body != nil {
		content, err := io.ReadAll(io.LimitReader(body, limit+1))
		if err != nil || int64(len(content)) > limit {
			x.req.Body = rejoined{io.MultiReader(bytes.NewReader(content), body), body}
			return false
		}
		x.content = content
	}
	x.keyByContent()
	return true
}

type rejoined struct {
	io.Reader
	upstream.Interrupter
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
	x.relay(got, &verdict{reason: ttl.Bypassed, life: ttl.Life{Born: got.born()}}, ClientRefreshMiss)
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

// invalidateWritten drops what an unsafe method may have changed (RFC 9111 section 4.4).
func (x *exchange) invalidateWritten(fields header.List) {
	command := purge.Purge
	if x.vhost.TTL.Policy == ttl.RFC9111 {
		command = purge.HardPurge // the RFC forbids its use without validation, in an outage too
	}
	x.tier.env.Purge.InvalidateLocal(command, x.key.Group)
	for _, name := range []string{"Location", "Content-Location"} {
		if group, ours := x.groupOf(fields.Get(name)); ours && group != x.key.Group {
			x.tier.env.Purge.InvalidateLocal(command, group)
		}
	}
}

// groupOf gives the key group of a reference in an answer, if it names the request's own site.
func (x *exchange) groupOf(reference string) (string, bool) {
	base, err := url.Parse("http://host" + x.req.Target)
	if reference == "" || err != nil {
		return "", false
	}
	base.Host = x.req.Host
	named, err := base.Parse(reference)
	if err != nil {
		return "", false
	}
	host := hostname(named.Host)
	isAlias := slices.ContainsFunc(x.vhost.Aliases, func(alias string) bool { return glob.Match(alias, host) })
	if host != hostname(x.req.Host) && host != x.vhost.Name && !isAlias {
		return "", false
	}
	return string(x.vhost.Key.AppendURL([]byte(x.vhost.Name), named.RequestURI())), true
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

// tunnel copies both ways until both are done, or neither has moved for bypass.receive_timeout.
func (x *exchange) tunnel(got *fetched) error {
	defer got.Tunnel.Close()
	lines := append(x.headBytes[:0], x.answer.lines...)
	x.start(got.Status, append(lines, "Connection: Upgrade\r\nUpgrade: "+strings.ToLower(got.Upgrade)+"\r\n"...), -1)
	client, err := x.out.w.Upgrade()
	if err != nil {
		return err
	}
	limit := x.vhost.Bypass.ReceiveTimeout
	hangUp := func() { client.Close(); got.Tunnel.Close() }
	idle := time.AfterFunc(limit, hangUp)
	defer idle.Stop()
	var toClient atomic.Int64
	carry := func(to, from upstream.Tunnel, moved func(n int)) {
		_, err := io.Copy(watchedWriter{to, func(n int) { idle.Reset(limit); moved(n) }}, struct{ io.Reader }{from})
		if err != nil || to.CloseWrite() != nil {
			hangUp()
		}
	}
	counters, done := x.vhost.Counters.from(got.peer), make(chan struct{})
	go func() {
		defer close(done)
		carry(client, got.Tunnel, func(n int) { toClient.Add(int64(n)); counters.bytes.Add(uint64(n)) })
	}()
	carry(got.Tunnel, client, func(int) {})
	<-done
	x.out.count(toClient.Load())
	return nil
}

type watchedWriter struct {
	io.Writer
	moved func(n int)
}

func (w watchedWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.moved(n)
	return n, err
}

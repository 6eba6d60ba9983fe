package tier

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/peerproto"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
	"tiercache/tier/vhost"
)

// route sets the query's client, and its vhost as that is for the URL, and returns what a peer said about the request.
func (t *Tier) route(s *scratch) (peer peerproto.Request) {
	q, routes := &s.query, t.env.Router.Routes()
	q.Identify(routes.TrustedProxies())
	if q.FromPeer {
		peer = peerproto.ReadRequest(q.Header)
		q.Vhost, q.Mode = routes.Meant(peer.Vhost, peer.Meaning), peer.Mode
		q.Client.Client, q.Client.Protocol, q.Client.Port = peer.Client, peer.Protocol, peer.Port
		if peer.NoHost {
			q.Host, q.Client.Host = "", ""
		}
	}
	if peer.Vhost == "" {
		q.Vhost = routes.Find(q.Host)
	}
	if q.Vhost == nil {
		s.dropTokens(routes)
		return peer
	}
	s.takeTokens(&peer)
	if len(q.Vhost.Routes) > 0 {
		// A child's target may be a rewritten one; its key is not.
		s.key = q.Vhost.Key.AppendURL(s.key[:0], cmp.Or(peer.KeyURL, q.Target))
		q.Vhost = q.Vhost.RouteFor(bytesview.String(s.key))
	}
	q.Client.FoldCase = !q.Vhost.Key.CaseSensitive
	if q.FromPeer {
		q.Peer = message.Compare(q.Vhost, &peer, q.Target)
	}
	return peer
}

// errNoSuchVhost ends the connection of a child that is too old to be declined. It then tries the next parent, or the origin.
var errNoSuchVhost = errors.New("a child has named a vhost that this node lacks")

// replyItself responds to what can go nowhere, and to the methods that are meant for the cache.
func (t *Tier) replyItself(q *message.Query) *message.Response {
	switch {
	case q.Vhost == nil && q.FromPeer:
		return t.node.Page(q.Began, vhost.Error, http.StatusMisdirectedRequest, "declined", "This parent has no such virtual host.", peerproto.Decline)
	case isCommand(q):
		return t.command(q.Own())
	case q.Vhost == nil:
		return t.node.Page(q.Began, vhost.Error, http.StatusNotFound, "unknown-host", "No virtual host has this name.")
	case t.node.HasForwarded(q.Header):
		return t.node.Page(q.Began, vhost.Error, http.StatusLoopDetected, "loop", "The origin address leads back to this cache.")
	}
	switch q.Method {
	case http.MethodConnect:
		return t.node.Page(q.Began, vhost.Denied, http.StatusNotImplemented, "method", "This cache opens no tunnels.")
	case http.MethodOptions, http.MethodTrace:
		return spendHop(q)
	}
	return nil
}

// spendHop honours Max-Forwards on OPTIONS and TRACE, and responds to OPTIONS * itself.
func spendHop(q *message.Query) *message.Response {
	hops, err := strconv.ParseUint(q.Header.Get("Max-Forwards"), 10, 31)
	switch {
	case q.Target == "*", err == nil && hops == 0 && q.Method == http.MethodOptions:
		return q.Node.Reply(q.Began, vhost.ClientRefreshMiss, http.StatusOK, "text/plain", "")
	case err == nil && hops == 0:
		return q.Node.Page(q.Began, vhost.Denied, http.StatusNotImplemented, "method", "This cache does not echo requests.")
	case err == nil:
		q.Header.Set("Max-Forwards", strconv.FormatUint(hops-1, 10))
		q.SetHeader(q.Header)
	}
	return nil
}

// admit applies the access rules and rate limits to a client's request, and checks a token that no child has. It returns nil for one that may go on.
func (t *Tier) admit(s *scratch, peer *peerproto.Request) (refusal *message.Response) {
	q := &s.query
	if !q.FromPeer {
		refusal = accessPage(q, q.Vhost.Access.Decide(&q.Client))
		if refusal == nil {
			refusal = t.limitRate(q)
		}
	}
	if refusal == nil {
		refusal = s.checkToken(peer)
	}
	return refusal
}

func accessPage(q *message.Query, decision rules.Decision) *message.Response {
	switch decision.Action {
	case rules.Deny:
		return q.Node.Page(q.Began, vhost.Denied, decision.Status, "access-rule", "An access rule refuses this request.")
	case rules.Redirect:
		location := header.Field{Name: "Location", Value: decision.Location}
		return q.Node.Page(q.Began, vhost.RedirectHit, decision.Status, "access-rule", "An access rule redirects this request.", location)
	}
	return nil
}

// bypassReason says why a request bypasses the cache, or "" when it does not.
func bypassReason(q *message.Query) message.ForwardReason {
	switch {
	case q.Method != http.MethodGet && q.Method != http.MethodHead && q.Method != http.MethodPost:
		return message.ForwardMethod
	case q.Mode == peerproto.Bypass, q.Upgrade() != "":
		return message.ForwardBypass
	case (!q.FromPeer || q.Peer.OtherBypass) && q.Vhost.Bypass.Applies(&q.Client):
		return message.ForwardBypass
	case q.Vhost.TTL.Cookies == ttl.CookiesBypass && message.HasPersonalCookie(q.Vhost, q.Header):
		return message.ForwardBypass
	case q.Vhost.Key.KeepSpelling && strings.Contains(q.Target, "?") && dropsSignedParams(q):
		return message.ForwardBypass
	case q.HasUnusualBody() && (q.Vhost.TTL.Policy == ttl.Standard || q.Credentials().Any()):
		return message.ForwardBypass
	}
	return ""
}

// dropsSignedParams reports whether the key leaves out parameters that the request's credentials may sign.
func dropsSignedParams(q *message.Query) bool {
	dropped := strings.Count(q.URL(), "&") < strings.Count(q.Target, "&") || !strings.Contains(q.URL(), "?")
	return dropped && len(q.Vhost.Origin.URLRewrite) == 0 && q.Credentials().InField()
}

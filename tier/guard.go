package tier

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/peerproto"
	"tiercache/tier/ratelimit"
	"tiercache/tier/rules"
	"tiercache/tier/signing"
	"tiercache/tier/vhost"
)

// takeTokens comes before anything else sees the request, so that no key, log or origin gets them.
func (s *scratch) takeTokens(peer *peerproto.Request) {
	q := &s.query
	signed := q.Vhost.Signing
	if signed == nil {
		return
	}
	q.Client.WithToken, q.Target = q.Target, s.tokens.TakeFromURL(q.Target, signed.Param)
	q.Client.Target = q.Target
	q.SetHeader(s.tokens.TakeFromFields(q.Header, signed.Param))
	if peer.Tokens != "" {
		s.tokens.Add(strings.Split(peer.Tokens, peerproto.TokenSeparator))
	}
	q.Tokens = s.tokens.Tokens()
	// A child without the setting has the token in its key.
	peer.KeyURL, peer.FetchURL = s.tokens.TakeFromURL(peer.KeyURL, signed.Param), s.tokens.TakeFromURL(peer.FetchURL, signed.Param)
}

// dropTokens keeps them out of the log when no vhost takes the request: they are still good for the right Host.
func (s *scratch) dropTokens(routes *vhost.Routes) {
	q := &s.query
	for _, param := range routes.TokenParams() {
		q.Target = s.tokens.TakeFromURL(q.Target, param)
		q.SetHeader(s.tokens.TakeFromFields(q.Header, param))
	}
}

// checkToken returns nil for a request that needs no token, or has a good one.
func (s *scratch) checkToken(peer *peerproto.Request) *message.Response {
	q := &s.query
	signed := q.Vhost.Signing
	q.Signed = peer.Signed
	if signed == nil || q.Signed || q.Mode == peerproto.Written || !signed.Protects(q.Target, q.Client.FoldCase) {
		return nil
	}
	return s.demandToken()
}

// checkTokenForDerived is checkToken for the URLs that the cache makes of the one that was asked for.
func (s *scratch) checkTokenForDerived() *message.Response {
	q := &s.query
	v, foldCase := q.Vhost, q.Client.FoldCase
	if v.Signing == nil || q.URL() == q.Target && v.Rewriter == nil {
		return nil
	}
	protected := v.Signing.Protects(q.URL(), foldCase)
	if !q.Signed && (protected || rewritesToProtected(q, q.URL()) || q.URLToFetch() != q.URL() && rewritesToProtected(q, q.URLToFetch())) {
		if refusal := s.demandToken(); refusal != nil {
			return refusal
		}
	}
	if q.Signed && !protected {
		s.setApart(1) // a request that needs no token may have the same key
	}
	return nil
}

// rewritesToProtected passes over a path on other servers than those where it is protected.
func rewritesToProtected(q *message.Query, url string) bool {
	v := q.Vhost
	fetched := v.Rewriter.Rewrite(url)
	return fetched.Template != nil && v.Signing.Protects(fetched.URL, q.Client.FoldCase) && v.SharesServersWith(fetched.URL)
}

// demandToken holds the request's tokens against the URL that was asked for.
func (s *scratch) demandToken() *message.Response {
	q := &s.query
	best := signing.Missing
	for _, token := range s.tokens.Tokens() {
		best = max(best, q.Vhost.Signing.Check(token, signing.Use{Target: q.Target, Client: q.Client.Client, Now: q.Began / 1000}))
	}
	if best != signing.Valid {
		return q.Node.Page(q.Began, vhost.Denied, http.StatusForbidden, best.String(), "This URL needs a valid token.")
	}
	// A child that has not checked it would serve its copy to anyone, and for longer than the token lasts.
	q.Signed, q.Peer.CoarserKey = true, q.Peer.CoarserKey || q.FromPeer
	return nil
}

// limitRate counts a client's request, unless its rule counts only misses.
func (t *Tier) limitRate(q *message.Query) *message.Response {
	rule := q.Vhost.RateLimit.For(&q.Client)
	switch {
	case rule == nil:
		return nil
	case rule.Misses:
		q.MissLimit = rule
		return nil
	}
	return t.charge(q, rule)
}

// limitMiss comes before a request goes upstream. It counts it once.
func (t *Tier) limitMiss(q *message.Query) *message.Response {
	rule := q.MissLimit
	if rule == nil {
		return nil
	}
	q.MissLimit = nil
	return t.charge(q, rule)
}

func (t *Tier) charge(q *message.Query, rule *rules.RateRule) *message.Response {
	limit := ratelimit.Limit{Site: q.Vhost.Name, Rule: rule.ID, Interval: rule.Interval, Burst: rule.Burst}
	wait := t.rates.Take(q.Client.Client, limit, max(t.now().Sub(t.started), 0))
	if wait == 0 {
		return nil
	}
	retry := header.Field{Name: "Retry-After", Value: strconv.FormatInt(int64((wait+time.Second-1)/time.Second), 10)}
	return q.Node.Page(q.Began, vhost.Denied, http.StatusTooManyRequests, "rate-limit", "Too many requests have come from this address.", retry)
}

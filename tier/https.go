package tier

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/rules"
	"tiercache/tier/vhost"
)

// Challenges knows the HTTP-01 challenges that are open in the cluster.
type Challenges interface {
	// HTTPAnswer is the body for a token, or "".
	HTTPAnswer(token string) string
}

// challengeToken is "" for a request that is no HTTP-01 challenge (RFC 8555 section 8.3).
func challengeToken(q *message.Query) string {
	const base64URL = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_"
	token, found := strings.CutPrefix(q.Target, "/.well-known/acme-challenge/")
	if !found || q.Method != http.MethodGet && q.Method != http.MethodHead || strings.Trim(token, base64URL) != "" {
		return ""
	}
	return token
}

// answerChallenge comes before all rules. It serves children too, since one that is too old to know of
// challenges passes them on. An unknown token is an ordinary request: the origin may order certificates of its own.
func (t *Tier) answerChallenge(q *message.Query) *message.Response {
	token := challengeToken(q)
	if token == "" || t.env.Challenges == nil {
		return nil
	}
	answer := t.env.Challenges.HTTPAnswer(token)
	if answer == "" {
		return nil
	}
	r := t.node.Reply(q.Began, vhost.ClientRefreshMiss, http.StatusOK, "text/plain", answer)
	r.Detail = "acme-challenge"
	return r
}

// redirectToHTTPS is for the node that faces the client. It returns nil for a request that may go on.
func (t *Tier) redirectToHTTPS(q *message.Query, target string) *message.Response {
	if !q.Vhost.HTTPSRedirect || q.Client.Protocol == "https" || challengeToken(q) != "" {
		return nil
	}
	// A client that named our plain port reaches us directly. Any other knows us by the usual ports.
	port := 0
	if q.Port != 80 && strings.HasSuffix(q.Host, ":"+strconv.Itoa(q.Port)) {
		port = t.env.TLSPort
	}
	location, ok := rules.HTTPSLocation(cmp.Or(q.Host, q.Vhost.Name), port, target)
	if !ok {
		return t.node.Page(q.Began, vhost.Error, http.StatusBadRequest, "bad-request", "The Host field is malformed.")
	}
	return t.node.Page(q.Began, vhost.RedirectHit, http.StatusPermanentRedirect, "https-redirect", "This site is served over HTTPS.",
		header.Field{Name: "Location", Value: location})
}

package tier

import (
	"net/http"
	"strconv"
	"strings"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/origin"
	"tiercache/tier/peerproto"
	"tiercache/tier/rules"
	"tiercache/tier/upstream"
)

// screen holds the access and bypass rules against the URLs that the cache makes of the one that was
// asked for. It runs before the look-up, since another client may have filled the entry. It returns
// nil for a request that goes on to the store. Access rules see the fields as they were sent, before the $REQ rules.
func (t *Tier) screen(s *scratch, sent header.List, peer *peerproto.Request) *message.Response {
	q, v := &s.query, s.query.Vhost
	if len(v.Access.Rules)+len(v.Bypass.Rules) == 0 || q.URL() == q.Target && v.Rewriter == nil {
		return nil
	}
	if q.Method == http.MethodPost && !v.PostCache.Enabled {
		return nil // it will be bypassed, under its own URL
	}
	var room [3]rules.Derived
	urls, fetched, apart := derive(q, room[:0])
	s.setApart(apart)
	if q.AsksParents() && !v.Origin.WholeClientRequest && q.URL() != q.Target {
		// A parent may have whole_client_request where its child has not.
		asked := rules.Derive(q.Target, nil, q.Client.FoldCase)
		s.setApart(v.Access.Matching(&asked) - v.Access.Matching(&urls[0]))
	}

	var access, bypass rules.Patterns
	for i := range urls {
		access += v.Access.Stakes(&q.Client, &urls[i])
		bypass += v.Bypass.Stakes(&q.Client, &urls[i])
	}
	q.Screened = access + 3*bypass // the factors tell apart the places where one pattern may count
	if len(urls) > 1 {
		q.Screened += 9 * apart // only a peer with the same rewrites knows of it
	}
	if q.Screened == 0 || q.Screened == rules.Patterns(peer.Screened) {
		return nil
	}
	// A peer that lacks our rewrites or rules would serve its copy to clients that we refuse.
	q.Peer.CoarserKey = q.FromPeer

	client := q.Client
	client.Header = sent
	for i := 0; access != 0 && i < len(urls); i++ {
		if refusal := accessPage(q, v.Access.DecideDerived(&client, &urls[i])); refusal != nil {
			return refusal
		}
	}
	for i := 0; bypass != 0 && i < len(urls); i++ {
		if v.Bypass.AppliesToDerived(&q.Client, &urls[i]) {
			return t.bypassTo(fetched, q)
		}
	}
	return nil
}

// derive appends the key's URL, and what rewrites make of it and of the client's own. fetched is what
// a miss would ask for. apart is not 0 if access rules can tell that from what the key's URL would fetch.
func derive(q *message.Query, urls []rules.Derived) (_ []rules.Derived, fetched origin.Rewritten, apart rules.Patterns) {
	v, foldCase := q.Vhost, q.Client.FoldCase
	urls = append(urls, rules.Derive(q.URL(), nil, foldCase))
	fetched = v.Rewriter.Rewrite(q.URL())
	if fetched.Template != nil {
		urls = append(urls, rules.Derive(fetched.URL, fetched.Template, foldCase))
	}
	if own := q.URLToFetch(); own != q.URL() {
		fetched = v.Rewriter.Rewrite(own)
		url := rules.Derive(fetched.URL, fetched.Template, foldCase)
		apart = v.Access.Matching(&url) - v.Access.Matching(&urls[len(urls)-1])
		if fetched.Template != nil {
			urls = append(urls, url)
		}
	}
	return urls, fetched, apart
}

// setApart has the request share an entry only with those that match the same patterns.
func (s *scratch) setApart(by rules.Patterns) {
	if by != 0 {
		s.key = strconv.AppendUint(append(s.key, " rules:"...), uint64(by), 16)
		s.query.Key.Member = bytesview.String(s.key[len(s.query.Key.Group):])
	}
}

// setApartByHeaderRules keeps what the origin says to a field from the requests that have the same key, but do not get the field.
func (s *scratch) setApartByHeaderRules() {
	q := &s.query
	if len(q.Vhost.Headers.Rules) == 0 || q.URL() == q.Target {
		return
	}
	apart := q.Vhost.Headers.Beside(&q.Client, q.URL())
	s.setApart(apart)
	q.SteeredByQuery = apart != 0
	q.Peer.CoarserKey = q.Peer.CoarserKey || q.SteeredByQuery && q.Peer.OtherEdits
}

// bypassTo sends the derived URL, since the client's own may mean nothing to the origin.
func (t *Tier) bypassTo(url origin.Rewritten, q *message.Query) *message.Response {
	if url.Err != nil {
		return q.FailurePage(q.Began, upstream.BadRequest, q.Began)
	}
	if refusal := t.limitMiss(q); refusal != nil {
		return refusal
	}
	owned := q.Own()
	if !q.Vhost.Origin.S3.Enabled() { // for a bucket the fetch rewrites it
		owned.Target = strings.Clone(url.URL)
	}
	r := t.fills.Bypass(owned, message.ForwardBypass)
	return &r
}

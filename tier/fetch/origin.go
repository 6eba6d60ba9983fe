package fetch

import (
	"time"

	"tiercache/tier/message"
	"tiercache/tier/ttl"
)

// fromOrigin asks the vhost's origin servers.
type fromOrigin struct{ now func() time.Time }

func (o fromOrigin) Fetch(q *message.Owned, p Plan) (*Fetched, error) {
	r := p.request(q)
	r.Header = withoutOurETags(q.ForOrigin(r.Header))
	if p.Form != Bypass {
		if !q.Vhost.Origin.WholeClientRequest {
			r.Target = q.URL()
		}
		r.Target, _ = q.Vhost.Origin.Rewrite(r.Target)
	}
	sent := o.now()
	response, err := q.Vhost.Upstream.Fetch(untilTimeout, &r)
	if err != nil {
		return nil, err
	}
	got := accept(q, response, sent, o.now(), nil)
	got.SentFields = r.Header
	if p.Form != Bypass && q.Vhost.TTL.Cookies == ttl.CookiesStrip {
		got.Header.Del("Set-Cookie", "Set-Cookie2")
	}
	return got, nil
}

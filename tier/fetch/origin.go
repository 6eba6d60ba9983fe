package fetch

import (
	"time"

	"github.com/zeebo/xxh3"

	"tiercache/tier/key"
	"tiercache/tier/message"
	"tiercache/tier/ttl"
)

// fromOrigin asks the vhost's origin servers.
type fromOrigin struct{ now func() time.Time }

func (o fromOrigin) Fetch(q *message.Owned, p Plan) (*Fetched, error) {
	r := p.request(q)
	r.Header = withoutOurETags(q.ForOrigin(r.Header))
	if p.Form != Bypass {
		target, err := targetForStore(q)
		if err != nil {
			return nil, err
		}
		r.Target, r.Impatient = target, p.Impatient
		if q.Vhost.Steering.CopiesEncoding {
			r.Header.Set("Accept-Encoding", key.EncodingClass(r.Header))
		}
	}
	if q.Vhost.Origin.S3.Enabled() {
		// The rewrite says where in the bucket clients may read, so neither a bypass nor a spelling may avoid it.
		object := q.Vhost.Rewriter.Rewrite(key.Normalize(q.URLToFetch()))
		if object.Err != nil {
			return nil, object.Err
		}
		r.Target = object.URL
	}
	// A session on one server is of no use unless the pages that read it come from there too.
	if client := q.Client.Client; q.Vhost.Origin.Sticky && client.IsValid() && (p.Form == Bypass || q.Credentials().Any()) {
		r.Sticky, r.Hash = true, xxh3.Hash(client.Unmap().AsSlice())
	}
	sent := o.now()
	response, err := q.Vhost.Upstream.Fetch(p.context(), &r)
	if err != nil {
		return nil, err
	}
	got := accept(q, response, sent, o.now(), nil)
	if p.Form != Bypass && q.Vhost.TTL.Cookies == ttl.CookiesStrip {
		got.Header.Del("Set-Cookie", "Set-Cookie2")
	}
	return got, nil
}

func targetForStore(q *message.Owned) (string, error) {
	rewritten := q.Vhost.Rewriter.Rewrite(q.URLToFetch())
	return rewritten.URL, rewritten.Err
}
